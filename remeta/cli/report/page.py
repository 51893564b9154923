"""The parts of the report, and their assembly."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from ... import graphics
from ..._version import __version__
from ...diagnostics import compare_methods, egger_test
from ...exceptions import DataError, RemetaWarning, check_count, listing, require
from ...graphics.style import one_line
from ...inference.analyses import USUAL
from ...inference.base import Draws
from ...models import text
from ...models.files import write_whole
from ...models.prediction import Transform
from ...models.random_effects_results import RandomEffectsResults
from ...models.summary import Section
from ...models.wrapper import unwrap
from ...simulation import calibrate
from .. import formats
from .code import script
from .methods import describe

_SIGNATURE = b'<meta name="generator" content="remeta'
_MOST_STUDIES = 300


@dataclass
class Part:
    """A heading with its tables, figures (description, width in points, SVG) and remarks."""

    heading: str
    tables: list[Section] = field(default_factory=list)
    figures: list[tuple[str, float, str]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def show(self, description: str, figure: Any) -> None:
        """Add a figure. As an image, its SVG can hold no script."""
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        self.figures.append(
            (description, 72 * figure.get_figwidth(), base64.b64encode(svg.getvalue()).decode())
        )


def write_report(
    res: Any,
    path: Any,
    *,
    method: str | None = None,
    alpha: float = 0.05,
    transform: Transform | None = None,
    title: str = "Meta-analysis",
    effect: str | None = None,
    reps: int | None = None,
    coverage_reps: int = 2000,
    seed: Any = 0,
    overwrite: bool = False,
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

    Returns
    -------
    Path
    """
    target = Path(path).expanduser()
    if target.is_file() and not overwrite:
        with target.open("rb") as file:
            if (start := file.read(1000)) and _SIGNATURE not in start:
                raise DataError(
                    f"{target} exists and is no report. Choose another name, or pass overwrite=True."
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
    )
    write_whole(target, page.encode())
    return target


def render(
    res: Any,
    *,
    method: str | None,
    alpha: float,
    transform: Transform | None,
    title: str,
    effect: str | None,
    reps: int | None,
    seed: Any,
    coverage_reps: int = 2000,
    notes: Iterable[str] = (),
    preparation: str = "",
    command: str | None = None,
) -> str:
    """The page, with earlier `notes`, words on the `preparation` of the effects, and the `command` that made it."""
    jinja2 = require("jinja2", "report")
    require("matplotlib", "report")
    results, draws = unwrap(res, "write_report"), Draws(reps, seed).frozen()
    content = _Content(
        results,
        results._method(method).name,
        alpha,
        transform,
        effect,
        draws,
        check_count("coverage_reps", coverage_reps, 2),
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RemetaWarning)
        sections, remarks, _ = results._sections(method, alpha, transform, draws)
        parts = [Part("Results", sections, remarks=remarks)]
        parts += [
            _attempt("Forest plot", content.forest),
            _attempt("Comparison of methods", content.comparison),
            _attempt("Coverage on this design", content.coverage),
            _attempt("Profile likelihood", content.profile),
            _attempt("Funnel plot", content.funnel),
            _attempt("Influence", content.influence),
        ]
    notes = [
        *notes,
        *_unused(results.model._studies),
        *(str(warning.message) for warning in caught),
    ]
    paragraph, references = describe(
        results, content.method, alpha, effect, preparation, draws, content.done
    )
    template = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            title=title,
            version=__version__,
            notes=list(dict.fromkeys(notes)),
            parts=parts,
            paragraph=paragraph,
            references=references,
            command=command,
            code=script(results, content.method, alpha, transform, draws, content.done.values()),
        )
    )


def _attempt(heading: str, fill: Callable[[Part], None]) -> Part:
    part = Part(heading)
    try:
        fill(part)
    except DataError as error:
        part.remarks.append(f"Not shown: {error}")
    return part


def _unused(studies: Any) -> list[str]:
    rows = np.setdiff1d(np.arange(studies.total), studies.rows)
    names = rows if studies.index is None else studies.index[rows]
    return (
        [f"The fit leaves out {len(rows)} of {studies.total} rows: {listing(names)}."]
        if len(rows)
        else []
    )


@dataclass
class _Content:
    """Fills the parts. `done` holds the code of each check that ran."""

    results: Any
    method: str
    alpha: float
    transform: Transform | None
    effect: str | None
    draws: Draws
    coverage_reps: int
    done: dict[str, str] = field(default_factory=dict)

    def _need_few(self) -> None:
        if self.results.nobs > _MOST_STUDIES:
            raise DataError(f"the report has this for up to {_MOST_STUDIES} studies.")

    def _xlabel(self) -> str | None:
        if self.effect is None or self.transform not in (None, np.exp):
            return None
        if self.transform is None:
            return text.sentence(self.effect)
        return text.sentence(self.effect[4:]) if self.effect.lower().startswith("log ") else None

    def forest(self, part: Part) -> None:
        self._need_few()
        method = self.method if self.results._method(self.method).limits else None
        options = {
            "method": method,
            "alpha": self.alpha,
            "reps": self.draws.reps,
            "seed": self.draws.seed,
        }
        part.show(
            "Forest plot",
            graphics.plot_forest(
                self.results, transform=self.transform, xlabel=self._xlabel(), **options
            ),
        )

    def comparison(self, part: Part) -> None:
        options = {"alpha": self.alpha, "reps": self.draws.reps, "seed": self.draws.seed}
        frame = compare_methods(self.results, transform=self.transform, **options)
        part.tables.append(formats.comparison_section(frame, self.alpha))
        part.remarks.append(
            "Choose a method before seeing this table. It shows how much the conclusion rests on that choice."
        )
        if self.transform is not None:
            part.remarks.append("Estimates and limits are transformed, as in the results.")
        self.done["comparison"] = (
            f"compare_methods(res, {', '.join(f'{k}={v!r}' for k, v in options.items())})"
        )

    def coverage(self, part: Part) -> None:
        self._need_few()
        options: dict[str, Any] = {
            "reps": self.coverage_reps,
            "seed": self.draws.seed,
            "alpha": self.alpha,
        }
        if getattr(self.results, "tuning", None):
            options["methods"] = USUAL
            part.remarks.append(
                "The tuned ridge is slow to simulate and is left out. calibrate(res) includes it."
            )
        frame = calibrate(self.results, progress=False, **options)
        part.tables.append(formats.coverage_section(frame))
        part.show("Coverage of each method", graphics.plot_coverage(frame))
        part.remarks.append(formats.coverage_note(frame))
        self.done["coverage"] = (
            f"calibrate(res, {', '.join(f'{k}={v!r}' for k, v in options.items())})"
        )

    def profile(self, part: Part) -> None:
        extra = self.results.model.exog_names[self.results._p :][:1]
        for name in (None, *extra):
            part.show(
                f"Profile of {name or 'the last coefficient'}",
                graphics.plot_profile(self.results, name, alpha=self.alpha),
            )

    def funnel(self, part: Part) -> None:
        label = None if self.results._estimate.design.has_moderators else self._xlabel()
        part.show(
            "Funnel plot",
            graphics.plot_funnel(
                self.results, alpha=self.alpha, transform=self.transform, xlabel=label
            ),
        )
        if self.results.nobs < 10:
            part.remarks.append("With fewer than ten studies, asymmetry is not tested.")
        elif isinstance(self.results, RandomEffectsResults):
            test = egger_test(self.results)
            part.remarks.append(
                f"Egger's test of asymmetry: t = {test.statistic:.2f} on {test.df} df, p {text.equals_pvalue(test.pvalue)}."
            )
            self.done["egger"] = "egger_test(res)"

    def influence(self, part: Part) -> None:
        self._need_few()
        frame = (
            unwrap(self.results, "Influence", RandomEffectsResults).get_influence().summary_frame()
        )
        columns = {
            "student_resid": "residual",
            "hat_diag": "leverage",
            "cooks_d": "Cook's D",
            "tau2_deleted": "tau2 without it",
        }
        rows = [
            [
                one_line(name),
                *(text.number(row[c]) for c in columns),
                "outlier" if row["outlier"] else row["status"].removeprefix("ok"),
            ]
            for name, row in frame.iterrows()
        ]
        part.tables.append(Section("Leaving out each study", ["", *columns.values(), ""], rows))
        part.show("Deleted studentised residuals", graphics.plot_residuals(self.results))
        self.done["influence"] = "res.get_influence().summary_frame()"
