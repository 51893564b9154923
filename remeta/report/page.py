"""Assemble the report, and write it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..effect_sizes.transforms import Transform
from ..exceptions import DataError, RemetaWarning, check_count, listing, require
from ..files import write_whole
from ..graphics.managed import unmanaged
from ..inference.base import Draws, Seed
from ..inputs.studies import Studies
from ..results.view import Results, view
from . import answer
from .checks import Checks
from .code import script
from .methods import describe
from .parts import Part

_SIGNATURE = b'<meta name="generator" content="remeta'


def write_report(
    res: Results,
    path: Any,
    *,
    method: str | None = None,
    alpha: float = 0.05,
    transform: Transform | None = None,
    title: str = "Meta-analysis",
    effect: str | None = None,
    reps: int | None = None,
    coverage_reps: int = 2000,
    seed: Seed = 0,
    overwrite: bool = False,
    prediction: bool | str = True,
    tau_prior: Any = None,
    by: Any = None,
    arms: Any = None,
    favours: Any = None,
) -> Path:
    """Write one self-contained HTML file with the results, checks, plots, methods and code.

    The code holds the columns that the model uses, so the report shares those data. A part that
    does not apply to a fit says why. Above 300 studies, coverage, influence and the forest plot
    are left out.

    Parameters
    ----------
    res : results
    path : path
    method, alpha, transform, reps
        As in ``res.summary``.
    title : str
    effect : str, optional
        What the effects are, such as ``"log risk ratio"``.
    coverage_reps : int
        Replicates in each scenario of `calibrate`.
    seed : int, optional
        For everything random in the report.
    overwrite : bool
        Whether to replace a file that is not an earlier report.
    prediction : bool or {"integrated", "textbook"}
        As in `plot_forest`.
    tau_prior : frozen scipy.stats distribution, optional
        Add the posterior under this prior for tau.
    by, arms, favours
        As in `plot_forest`. `by` also adds the table of subgroups.

    Returns
    -------
    Path
    """
    target = Path(path).expanduser()
    if target.is_file() and not overwrite:
        with target.open("rb") as file:
            if (start := file.read(1000)) and _SIGNATURE not in start:
                raise DataError(
                    f"{target} exists and is no report. Choose another name, or pass "
                    "overwrite=True."
                )
    page = render(
        res,
        method=method,
        alpha=alpha,
        transform=transform,
        title=title,
        effect=effect,
        reps=reps,
        coverage_reps=coverage_reps,
        seed=seed,
        prediction=prediction,
        tau_prior=tau_prior,
        look={"by": by, "arms": arms, "favours": favours},
    )
    write_whole(target, page.encode())
    return target


@unmanaged()
def render(
    res: Results,
    *,
    method: str | None,
    alpha: float,
    transform: Transform | None,
    title: str,
    effect: str | None,
    reps: int | None,
    seed: Seed,
    coverage_reps: int = 2000,
    prediction: bool | str = True,
    tau_prior: Any = None,
    look: dict[str, Any] | None = None,
    reword: Callable[[str], str] = str,
    notes: Iterable[str] = (),
    preparation: str = "",
    command: str | None = None,
) -> str:
    """The page. The command line adds its `notes`, the effects' `preparation` and its `command`."""
    jinja2 = require("jinja2", "report")
    require("matplotlib", "report")
    fit, draws = view(res, "write_report"), Draws(reps, seed).frozen()
    content = Checks(
        fit,
        fit.method(method).name,
        alpha,
        transform,
        effect,
        draws,
        check_count("coverage_reps", coverage_reps, 2),
        prediction,
        look or {},
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RemetaWarning)
        chosen = fit.method(method)
        tests = answer.term_tests(fit, chosen, draws) if fit.has_moderators else None
        name = answer.measure_name(fit, effect, transform)
        lead = answer.sentences(fit, chosen, alpha, transform, name, prediction, draws, tests)
        parts = [content.estimates(tests)]
        if tau_prior is not None:
            parts.append(content.posterior(tau_prior))
        fillers = {
            "Forest plot": content.forest,
            "Moderators": content.moderators if fit.has_moderators else None,
            "Subgroups": None if content.look.get("by") is None else content.subgroups,
            "Leave-one-out": content.leave_one_out,
            "Comparison of methods": content.comparison,
            "Coverage on this design": content.coverage,
            "Profile likelihood": content.profile,
            "Funnel plot": content.funnel,
            "Influence": content.influence,
        }
        parts += [_attempt(heading, fill) for heading, fill in fillers.items() if fill]
    notes = [
        *notes,
        *_unused(fit.studies),
        *(str(warning.message) for warning in caught),
    ]
    paragraph, references = describe(
        fit, content.method, alpha, effect, preparation, draws, content.said
    )
    template = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            title=title,
            version=__version__,
            lead=lead,
            notes=list(dict.fromkeys(map(reword, notes))),
            parts=parts,
            paragraph=paragraph,
            references=references,
            command=command,
            code=script(fit, content.method, alpha, transform, draws, content.code),
        )
    )


def _attempt(heading: str, fill: Callable[[Part], None]) -> Part:
    part = Part(heading)
    try:
        fill(part)
    except DataError as error:
        part.remarks.append(f"Not shown: {error}")
    return part


def _unused(studies: Studies) -> list[str]:
    rows = np.setdiff1d(np.arange(studies.total), studies.rows)
    names = rows if studies.index is None else studies.index[rows]
    return (
        [f"The fit leaves out {len(rows)} of {studies.total} rows: {listing(names)}."]
        if len(rows)
        else []
    )
