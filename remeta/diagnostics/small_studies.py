"""Tests of funnel asymmetry that avoid an effect's own standard error.

For counts and standardised differences that error depends on the effect, so Egger's regression
finds asymmetry where there is none.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.estimate import Hypothesis
from ..core.estimators import Fixed, WeightedEstimate
from ..core.normal.problem import Problem
from ..core.numerics.design import AliasedError, DesignMatrix
from ..core.numerics.linalg import Array
from ..effect_sizes import formulas
from ..exceptions import DataError
from ..inference.table import METHODS
from ..inputs import counts
from ..inputs import studies as inputs
from ..inputs.columns import rows_at
from ..inputs.types import Labels
from ..record import record, warn
from ..results import hypotheses
from ..results.fitted import Results
from ..results.hypotheses import HypothesisTest
from ..results.protocols.fit import Fit
from ..results.protocols.prose import Sentence, cited
from .asymmetry import FEW, NULL, egger_test

_OWN = (
    "That form is remeta's own extension, and the simulations in its documentation are the "
    "evidence."
)


def weighted_regression(exog: Array, y: Array, var: Array) -> WeightedEstimate:
    """Least squares with the weights ``1 / var``. Knapp-Hartung's method frees its scale."""
    try:
        design = DesignMatrix(exog, var)
    except AliasedError:
        raise DataError(
            "The studies are all equally precise, or their precision follows the moderators, so "
            "small ones cannot be compared with large ones."
        ) from None
    return Fixed().fit(Problem.of(design, y[:, None], var[:, None]))


def _slope_test(name: str, y: Array, x: Array, var: Array, names: Labels) -> HypothesisTest:
    """Return the t test of the slope of y on x, from the studies that have a finite variance."""
    used = np.isfinite(var)
    if not used.all():
        record("dropped", f"{name} leaves out {rows_at(~used, names)}: no events, or only events.")
    if used.sum() < 3:
        raise DataError(
            f"{name} needs three studies with events, and has {used.sum()}. Use the funnel plot "
            "alone."
        )
    if used.sum() < FEW:
        warn(f"With {used.sum()} studies, {name} says little. It is meant for {FEW} or more.")
    exog = np.column_stack([np.ones(used.sum()), x[used]])
    estimate = weighted_regression(exog, y[used], var[used])
    result = METHODS["knapp-hartung"].test(estimate, Hypothesis.single(np.eye(2)[1]))
    return hypotheses.report(result, NULL, name, "two-sided")


@np.errstate(divide="ignore", invalid="ignore")
def _harbord(names: Labels, a: Array, n1: Array, c: Array, n2: Array) -> HypothesisTest:
    n = n1 + n2
    events = a + c
    score = a - n1 * events / n
    information = n1 * n2 * events * (n - events) / (n**2 * (n - 1))
    return _slope_test(
        "Harbord's test", score / information, information**-0.5, 1 / information, names
    )


@np.errstate(divide="ignore", invalid="ignore")
def _harbord_for_rates(
    names: Labels, a: Array, time1: Array, c: Array, time2: Array
) -> HypothesisTest:
    share = time1 / (time1 + time2)
    score = a - (a + c) * share
    information = (a + c) * share * (1 - share)
    name = "Harbord's test for rates"
    return _slope_test(name, score / information, information**-0.5, 1 / information, names)


@np.errstate(divide="ignore")
def _peters(names: Labels, a: Array, n1: Array, c: Array, n2: Array) -> HypothesisTest:
    n = n1 + n2
    events = a + c
    cells = np.array([a, n1 - a, c, n2 - c])
    effect = formulas.log_odds_ratio(*(cells + 0.5 * (cells == 0).any(axis=0)))[0]
    return _slope_test("Peters' test", effect, 1 / n, 1 / events + 1 / (n - events), names)


@np.errstate(divide="ignore")
def _peters_for_one_arm(names: Labels, events: Array, n: Array) -> HypothesisTest:
    effect = np.log(events) - np.log(n - events)
    return _slope_test("Peters' test", effect, 1 / n, 1 / events + 1 / (n - events), names)


@np.errstate(divide="ignore")
def _peters_for_one_rate(names: Labels, events: Array, time: Array) -> HypothesisTest:
    return _slope_test("Peters' test for rates", np.log(events / time), 1 / time, 1 / events, names)


def _counts(
    what: str, events1: ArrayLike | Results, *others: ArrayLike | None
) -> tuple[Labels, list[Array]]:
    """Return the studies' names and their four columns of counts, from arrays or from a fit."""
    if isinstance(events1, Results):
        fit = Fit.of(events1, what)
        fit.need("study effects", what)
        arms = fit.presentation.arms.values()
        if [list(arm) for arm in arms] != [["Events", "Total"]] * 2 or fit.clusters:
            raise DataError(
                f"{what} needs a fit of independent studies that knows the events and the size of "
                "two arms. Give those four columns, or use asymmetry_test."
            )
        return fit.studies.names, [values for arm in arms for values in arm.values()]
    columns = dict(zip(("events1", "n1", "events2", "n2"), (events1, *others), strict=True))
    studies = inputs.from_columns(columns, None, None, "drop")
    counts.check(studies.columns, studies.names)
    return studies.names, list(studies.columns.values())


def harbord_test(
    events1: ArrayLike | Results,
    n1: ArrayLike | None = None,
    events2: ArrayLike | None = None,
    n2: ArrayLike | None = None,
) -> HypothesisTest:
    r"""Test a funnel of odds ratios by their scores (Harbord et al. 2006).

    With the score Z and its variance V under no effect, it tests the intercept of
    :math:`Z / \sqrt{V}` on :math:`\sqrt{V}`. It needs no continuity correction.

    Parameters
    ----------
    events1, n1, events2, n2 : array_like
        The events and the size of each arm. Or give a fit that was made from them, alone.

    Returns
    -------
    HypothesisTest
    """
    names, cells = _counts("harbord_test", events1, n1, events2, n2)
    return _harbord(names, *cells)


def peters_test(
    events1: ArrayLike | Results,
    n1: ArrayLike | None = None,
    events2: ArrayLike | None = None,
    n2: ArrayLike | None = None,
) -> HypothesisTest:
    """Test whether log odds ratios depend on one over the size of a study (Peters et al. 2006).

    A study with a zero cell has 0.5 added to each cell for its odds ratio.

    Parameters
    ----------
    events1, n1, events2, n2 : array_like
        The events and the size of each arm. Or give a fit that was made from them, alone.

    Returns
    -------
    HypothesisTest
    """
    names, cells = _counts("peters_test", events1, n1, events2, n2)
    return _peters(names, *cells)


class Asymmetry(NamedTuple):
    """A test of funnel asymmetry, with its name and its sentence for a report.

    One that `needs_arms` cannot be computed from the effects and their variances alone.
    """

    test: HypothesisTest
    name: str
    sentence: Sentence
    needs_arms: bool


def _of_counts(
    test: Callable[..., HypothesisTest], source: str, is_extension: bool = False
) -> Callable[[Fit], Asymmetry]:
    def run(fit: Fit) -> Asymmetry:
        cells = [values for arm in fit.presentation.arms.values() for values in arm.values()]
        result = test(fit.studies.names, *cells)
        words = f"Funnel asymmetry was tested by {result.method}"
        return Asymmetry(
            result, result.method, cited(words, source, f". {_OWN}" if is_extension else "."), True
        )

    return run


def _pustejovsky(fit: Fit) -> Asymmetry:
    var = sum(1 / arm["Total"] for arm in fit.presentation.arms.values())
    name = "Pustejovsky and Rodgers' test"
    test = _slope_test(name, fit.studies.y, np.sqrt(var), fit.model.var, fit.studies.names)
    words = (
        "Funnel asymmetry was tested by regression on a standard error that depends only on the "
        "sizes of the arms"
    )
    return Asymmetry(test, name, cited(words, "Pustejovsky and Rodgers 2019"), True)


def _egger(fit: Fit) -> Asymmetry:
    words = "Funnel asymmetry was tested by weighted regression"
    if fit.clusters:
        model = "the multilevel model" if fit.estimate.clusters is None else "the model"
        robust = "" if fit.estimate.clusters is None else "cluster-robust "
        words = (
            f"Funnel asymmetry was tested by adding the standard error to {model} as a moderator, "
            f"with a {robust}t test on Satterthwaite's degrees of freedom, which extends Egger's "
            "regression"
        )
    test = egger_test(fit.results)
    name = test.method if fit.clusters else "Egger's test"
    return Asymmetry(test, name, cited(words, "Egger et al. 1997"), False)


_HARBORD = "Harbord et al. 2006"
_PETERS = "Peters et al. 2006"
_BY_MEASURE: dict[str | None, Callable[[Fit], Asymmetry]] = {
    **dict.fromkeys(("or", "peto"), _of_counts(_harbord, _HARBORD)),
    **dict.fromkeys(("rr", "rd"), _of_counts(_peters, _PETERS)),
    **dict.fromkeys(("irr", "ird"), _of_counts(_harbord_for_rates, _HARBORD, is_extension=True)),
    **dict.fromkeys(
        ("logit", "proportion", "log-proportion"), _of_counts(_peters_for_one_arm, _PETERS)
    ),
    **dict.fromkeys(
        ("rate", "log-rate"), _of_counts(_peters_for_one_rate, _PETERS, is_extension=True)
    ),
    **dict.fromkeys(("smd", "smd-revman", "d"), _pustejovsky),
}


def suitable_test(fit: Fit) -> Asymmetry:
    """Return the test that `asymmetry_test` chooses, with its words for a report."""
    fit.need("study effects", "asymmetry_test")
    columns = [values for arm in fit.presentation.arms.values() for values in arm.values()]
    has_arms = bool(columns) and np.isfinite(columns).all()
    if fit.has_moderators or fit.clusters or not has_arms:
        return _egger(fit)
    return _BY_MEASURE.get(fit.scale.measure, _egger)(fit)


def asymmetry_test(res: Results) -> HypothesisTest:
    """Test the funnel by the method that suits the fit's measure, which the result names.

    Odds ratios and rate ratios get Harbord's test; risk ratios, risk differences, proportions and
    single rates get Peters'; standardised differences get Pustejovsky and Rodgers'. Those need a
    fit that knows its arms: a model for counts, or one from `fit_file`. Any other fit, and one
    with moderators or clusters, gets `egger_test`.

    Parameters
    ----------
    res : results

    Returns
    -------
    HypothesisTest
    """
    return suitable_test(Fit.of(res, "asymmetry_test")).test
