"""Small-study effects: Egger's and the rank test of funnel asymmetry."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np

from ..core.estimate import Estimate, Hypothesis
from ..core.estimators import Estimator, Fixed, WeightedEstimate
from ..core.normal import moments
from ..core.normal.problem import Problem
from ..core.numerics.design import AliasedError, DesignMatrix
from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..inference import satterthwaite
from ..inference.base import tail_probability
from ..inference.table import METHODS
from ..inputs.studies import too_few
from ..record import warn
from ..results import hypotheses
from ..results.fitted import Results
from ..results.hypotheses import HypothesisTest
from ..results.protocols.fit import Fit
from ..results.protocols.study_rows import StudyRows
from ..results.protocols.subsets import Subsets
from ..validation import choose

NULL = "the funnel is symmetric"
FEW = 10
# The exact distribution of Kendall's tau needs factorials that overflow beyond this.
_MOST_EXACT = 170


@dataclass(frozen=True, repr=False)
class EggerTest(HypothesisTest):
    """A `HypothesisTest` with the regression behind it.

    Attributes
    ----------
    slope : float
        The coefficient of the standard error, which is the intercept in Egger's own form.
    limit : float
        The effect extrapolated to a standard error of 0; NaN with moderators.
    """

    slope: float = np.nan
    limit: float = np.nan


def checked_fit(res: Results, what: str, moderators: bool = False) -> Fit:
    """Return the facts of a fit whose small studies can be compared with its large ones."""
    fit = Fit.of(res, what)
    results = fit.results
    fit.need("inverse variance", what)
    fit.weighted(what)
    fit.need_independence(what)
    if fit.has_moderators and not moderators:
        raise DataError(
            f"{what} is for models without moderators. Fit 'effect ~ 1', or use egger_test."
        )
    if results.nobs < fit.p + 2:
        raise DataError(f"{what} needs at least {fit.p + 2} studies, and has {results.nobs}.")
    if results.nobs < FEW:
        warn(f"With {results.nobs} studies, {what} says little. It is meant for {FEW} or more.")
    return fit


def on_standard_error(fit: Fit, estimator: Estimator, remedy: str) -> WeightedEstimate:
    """Return the fit with the standard error as a last moderator."""
    var = fit.model.var
    studies = fit.studies
    try:
        design = DesignMatrix(np.column_stack([studies.exog, np.sqrt(var)]), var)
    except AliasedError:
        raise DataError(
            f"The standard errors are all equal, or follow the moderators. {remedy}"
        ) from None
    if design.k < design.p + estimator.spare:
        raise too_few(design.k, design.p, estimator.spare)
    return estimator.fit(Problem.of(design, studies.y[:, None], var[:, None]))


def egger_test(res: Results, model: Literal["classical", "random"] = "classical") -> EggerTest:
    """Test whether effects depend on their standard errors (Egger et al. 1997).

    A cluster-robust fit is tested with its robust covariance. A multilevel model keeps its random
    terms, whatever `model` says. Both use Satterthwaite's degrees of freedom.

    Parameters
    ----------
    res : RandomEffectsResults
        Its moderators stay in the regression.
    model : {"classical", "random"}
        ``"classical"`` is weighted least squares with a free scale, and a t test. ``"random"``
        refits by the fit's own estimator, with a Wald test.

    Returns
    -------
    EggerTest
    """
    regression = choose("model", model, ("classical", "random"))
    classical = regression == "classical"
    fit = Fit.of(res, "egger_test")
    fit.need("study effects", "egger_test")
    if fit.clusters is not None:
        return _egger_with_clusters(fit, classical)
    if not (fit.estimate.has_satterthwaite or fit.has_moderators) and "Events" in next(
        iter(fit.presentation.arms.values()), ()
    ):
        raise DataError("egger_test finds false asymmetry in counts. Use asymmetry_test.")
    fit.need("egger", "egger_test")
    fit = checked_fit(res, "egger_test", moderators=True)
    estimator = Fixed() if classical else fit.estimator
    wider = on_standard_error(fit, estimator, "Asymmetry cannot be tested on these studies.")
    method = METHODS["knapp-hartung" if classical else "wald"]
    result = method.test(wider, Hypothesis.single(np.eye(wider.design.p)[-1]))
    test = hypotheses.report(result, NULL, f"Egger's regression ({model.lower()})", "two-sided")
    limit = np.nan if fit.has_moderators else wider.params[0, 0] * fit.studies.exog[0, 0]
    return EggerTest(**asdict(test), slope=float(wider.params[-1, 0]), limit=float(limit))


def with_moderator(fit: Fit, moderator: Array, what: str, common: bool = False) -> Estimate:
    """Return the fit's own model of dependent effects, with a further, last moderator."""
    studies = fit.studies
    count = len(StudyRows.of(fit).units().names)
    exog = np.column_stack([studies.exog, moderator])
    try:
        DesignMatrix(exog)
    except AliasedError:
        raise DataError(
            "The standard errors are all equal, or follow the moderators, so asymmetry cannot be "
            "tested."
        ) from None
    if count < FEW:
        warn(f"With {count} clusters, {what} says little. It is meant for {FEW} or more.")
    rows = np.ones(len(exog), dtype=bool)
    wider = replace(studies.take(rows), exog=exog, xnames=[*studies.xnames, "(standard error)"])
    return Subsets.of(fit).like(wider, rows, common).estimate


def degrees_of(estimate: Estimate, j: int) -> float:
    """Return Satterthwaite's degrees of freedom of a coefficient, but no more than the residual.

    Known sampling variances count as infinitely many, and studies have only estimates of them.
    """
    df = satterthwaite.degrees(estimate, np.eye(estimate.design.p)[[j]]).item()
    return float(np.minimum(df, estimate.df_resid[0]))


def _egger_with_clusters(fit: Fit, classical: bool) -> EggerTest:
    # Only a working model of independence has a common-effect form.
    common = classical and fit.estimate.known_variances
    estimate = with_moderator(fit, np.sqrt(fit.model.var), "egger_test", common)
    slope, se = (value.item() for value in estimate.contrast(np.eye(fit.p + 1)[-1:]))
    df = degrees_of(estimate, -1)
    pvalue = float(tail_probability(np.array(slope / se), "two-sided", np.array(df)))
    name = "multilevel" if estimate.clusters is None else "cluster-robust"
    limit = np.nan if fit.has_moderators else estimate.params[0, 0] * fit.studies.exog[0, 0]
    method = f"Egger's regression ({name})"
    return EggerTest(slope / se, pvalue, df, "t", NULL, method, slope=slope, limit=float(limit))


def rank_test(res: Results) -> HypothesisTest:
    """Test the rank correlation of standardised effects and variances (Begg and Mazumdar 1994).

    Parameters
    ----------
    res : RandomEffectsResults
        A fit without moderators.

    Returns
    -------
    HypothesisTest
        The statistic is Kendall's tau. The p-value is exact for up to 170 studies without ties.
    """
    from scipy import stats

    fit = checked_fit(res, "rank_test")
    var = fit.model.var
    common = moments.common_effect(fit.weighted("rank_test").problem)
    if np.ptp(var) == 0 or np.ptp(fit.studies.y) == 0:
        raise DataError(
            "The variances or the effects are all equal, so they have no ranks to compare."
        )
    standardised = common.resid[:, 0] / np.sqrt(var - 1 / common.weight_sum()[0])
    exact = len(np.unique(var)) == len(np.unique(standardised)) == len(var) <= _MOST_EXACT
    tau, pvalue = stats.kendalltau(standardised, var, method="exact" if exact else "asymptotic")
    return HypothesisTest(
        float(tau), float(pvalue), None, "Kendall's tau", NULL, "rank correlation"
    )
