"""``remeta.write_report``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

from ..choices import MethodName, PredictionName
from ..document.writers import check_installed, is_report, written
from ..effect_sizes.scale import TransformChoice
from ..exceptions import DataError
from ..files import write_whole
from ..graphics import forest_arms
from ..graphics.forest_arms import ArmsChoice
from ..inference.base import Draws, Seed
from ..inputs.grid import columns_of
from ..inputs.types import Column, FilePath
from ..messages import Words
from ..progress import working
from ..record import Record, recording
from ..results.credible import CoefPriors, PriorChoice
from ..results.fitted import Results
from ..results.means_of_term import MarginalMeans
from ..results.presentation import ALPHA
from ..results.protocols.fit import Fit
from ..validation import check_count, choose
from .compose import compose
from .context import ReportContext

_TITLE = "Meta-analysis"


class _Usual(int):
    """A default that gives way to what suits the model."""


_USUAL_REPS = _Usual(2000)


def write_report(
    res: Results,
    path: FilePath,
    *,
    method: MethodName | None = None,
    alpha: float = ALPHA,
    transform: TransformChoice = None,
    title: str = _TITLE,
    effect: str | None = None,
    reps: int | None = None,
    coverage_reps: int = _USUAL_REPS,
    seed: Seed = 0,
    overwrite: bool = False,
    prediction: bool | PredictionName = True,
    tau_prior: PriorChoice | None = None,
    by: Column | Literal[False] | None = None,
    arms: ArmsChoice = None,
    favours: Sequence[str] | None = None,
    coef_prior: CoefPriors | None = None,
    means: str | Sequence[str] | None = None,
) -> Path:
    """Write the results, plots and methods, with the checks and the code in an appendix.

    The code holds the columns that the model uses, so the report shares those data. A part that
    does not apply to a fit says why. Many effects get orchard and caterpillar plots, and
    above 150 rows no forest plot. Above 300 studies, coverage and influence are left out. A fit
    from `fit_file` brings its own scale, arms and other options as defaults.

    Parameters
    ----------
    res : results
    path : path
        A Word file if it ends in ``.docx``, and otherwise one self-contained HTML page.
    method, alpha, transform, reps
        As in ``res.summary``.
    title : str
    effect : str, optional
        What the effects are, such as ``"log risk ratio"``.
    coverage_reps : int
        Replicates in each scenario of `calibrate`; 0 leaves it out. By default 2,000, and fewer for
        counts and multilevel models.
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
    coef_prior : dict, optional
        As in ``res.posterior``.
    means : str or list of str, optional
        Terms whose marginal means and orchard plots to add.

    Returns
    -------
    Path
    """
    target = Path(path).expanduser()
    check_installed(target.suffix)
    if target.is_file() and not overwrite and not is_report(target):
        raise DataError(
            f"{target} exists, and is no report or was edited. Choose another name, or pass "
            "overwrite=True."
        )
    fit = Fit.of(res, "write_report")
    presentation = fit.presentation
    scale = presentation.scale.under(transform)
    changes: dict[str, Any] = {
        "scale": replace(scale, effect=effect, label=None) if effect else scale,
        "method": fit.method(method).name,
        "alpha": float(presentation.level(alpha)),
        "arms": forest_arms.resolve(fit, arms),
        "favours": presentation.favours if favours is None else favours,
    }
    if by is not None:
        changes["by"] = None if by is False else fit.studies.column(by, "by").array
    if isinstance(prediction, str):
        changes["prediction"] = choose("prediction interval", prediction, get_args(PredictionName))
    fit = fit.presenting(replace(presentation, **changes))
    draws = Draws(reps, seed).frozen()
    with recording() as caught:
        context = ReportContext(
            fit,
            fit.coefficients(None, alpha, draws),
            draws,
            posterior=fit.results.posterior(tau_prior, coef_prior)
            if tau_prior or coef_prior
            else None,
            prediction=bool(prediction),
            means=tuple(
                MarginalMeans.of(fit, columns_of(fit.studies, term), {}, "equal", draws)
                for term in ([means] if isinstance(means, str) else means or ())
            ),
            coverage_reps=None
            if coverage_reps is _USUAL_REPS
            else coverage_reps and check_count("coverage_reps", coverage_reps, 2),
        )
    record: list[Words] = [*presentation.record, *Record(caught).messages]
    with working("the report"):
        document = compose(
            context, (presentation.title or title) if title == _TITLE else title, record
        )
        write_whole(target, written(document, target.suffix))
    return target
