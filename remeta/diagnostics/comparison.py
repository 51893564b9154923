"""One hypothesis under every estimator and method."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..choices import Alternative
from ..core.estimate import Estimate, Hypothesis
from ..core.estimators import short_name
from ..effect_sizes.transforms import Transform
from ..exceptions import DataError
from ..inference import permutation, table
from ..inference.analyses import AnalysisChoices, EstimatorAndMethod, as_analyses
from ..inference.base import Draws, Seed, as_alternative
from ..inputs.types import Constraints
from ..progress import working
from ..results.fitted import Results
from ..results.prediction import back_transform
from ..results.protocols.contrasts import Contrasts
from ..results.protocols.fit import Fit
from ..results.protocols.refits import Refits

# With more studies, resampling and tuning take minutes and change nothing.
_MANY_STUDIES = 500


@working("comparing methods")
def compare_methods(
    res: Results,
    hypothesis: Constraints | None = None,
    *,
    methods: AnalysisChoices | None = None,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    transform: Transform | None = None,
    reps: int | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Test one hypothesis with each estimator and method.

    Parameters
    ----------
    res : results
        Any fit. Its studies, design and clusters are used.
    hypothesis : str or tuple, optional
        As in ``res.test``. By default, that the last coefficient is 0.
    methods : list, optional
        Pairs such as ``("dl", "knapp-hartung")``, or names of methods for the fit's own
        estimator. By default the usual pairs that apply, and the fit's own; above 500 studies,
        without resampling and the ridge. ``attrs["skipped"]`` says why a pair is absent.
    alpha, alternative, reps, seed
        As in ``res.conf_int``.
    transform : callable, optional
        A monotone back-transform for estimates and limits.

    Returns
    -------
    DataFrame
        ``estimator``, ``method``, ``estimate``, ``se``, ``ci_lower``, ``ci_upper``, ``pvalue``,
        ``mc_error`` and ``tau2``. A joint hypothesis has no estimate or interval.

    Examples
    --------
    >>> import remeta
    >>> res = remeta.from_formula("y ~ 1", remeta.datasets.load("anesthesia"), var="sigma2").fit()
    >>> found = compare_methods(res, methods=[("dl", "wald"), "profile", "skovgaard"])
    >>> found["pvalue"].round(3).tolist()
    [0.007, 0.137, 0.158]
    """
    fit = Fit.of(res, "compare_methods")
    null, wording = Contrasts.of(fit).hypothesis(hypothesis)
    table.tail_of(alpha, alternative)
    draws = Draws(reps, seed).frozen()
    rows = []
    skipped: dict[str, str] = {}
    for name, estimate, method in _fits(fit, null, methods, skipped):
        result = method.test(estimate, null, alternative, draws)
        value = np.nan
        se = np.nan
        limits = np.full(2, np.nan)
        if null.df == len(null.rows) == 1:
            value, se = (a[0, 0] for a in method.reported(estimate, null.rows))
            if method.limits is not None:
                limits = method.interval(estimate, null.rows, alpha, alternative, draws)[:, 0, 0]
        error = np.nan if result.mc_error is None else result.mc_error[0]
        se = se if method.scale else np.nan
        rows.append(
            [name, method.name, value, se, *limits, result.pvalue[0], error, estimate.tau2[0]]
        )
    if not rows:
        raise DataError(
            f"No method can test {wording!r} on this fit: {next(iter(skipped.values()))}."
        )
    columns = [
        "estimator",
        "method",
        "estimate",
        "se",
        "ci_lower",
        "ci_upper",
        "pvalue",
        "mc_error",
        "tau2",
    ]
    frame = back_transform(pd.DataFrame(rows, columns=columns), transform)
    if hypothesis is None and np.isnan(Contrasts.of(fit).no_effect(null.rows[0])):
        frame[["pvalue", "mc_error"]] = np.nan
    frame.attrs.update(
        hypothesis=wording,
        subject=Contrasts.of(fit).subject(null),
        alternative=as_alternative(alternative),
        skipped=skipped,
    )
    return frame


def _fits(
    fit: Fit, null: Hypothesis, methods: AnalysisChoices | None, skipped: dict[str, str]
) -> Iterator[tuple[str, Estimate, table.Method]]:
    """The fits to compare. Pairs that the user names must apply; the usual ones may be skipped."""
    refits = Refits.of(fit)
    estimates: dict[int, Estimate] = {}
    for analysis in as_analyses(refits.analyses() if methods is None else methods, fit.estimator):
        estimator, method = analysis
        if (
            method.refits
            and table.known_variances(fit.estimate)
            and (methods or not method.prediction)
        ):
            method.check(fit.estimate)
        reason = _too_slow(analysis, fit) if methods is None else None
        try:
            if reason is None and id(estimator) not in estimates:
                estimates[id(estimator)] = refits.by(estimator)
        except DataError as error:
            if methods is not None:
                raise
            reason = str(error)
        if methods is None:
            reason = reason or _unfit(method, estimates[id(estimator)], null)
        if reason is None:
            yield short_name(estimator), estimates[id(estimator)], method
        else:
            skipped[f"{short_name(estimator)}, {method.name}"] = reason


def _too_slow(analysis: EstimatorAndMethod, fit: Fit) -> str | None:
    tunes = analysis.estimator.cross_validates and analysis.estimator != fit.estimator
    if len(fit.studies.y) > _MANY_STUDIES and (tunes or analysis.method.random):
        return "it is slow with this many studies; name it in methods to run it"
    return None


def _unfit(method: table.Method, estimate: Estimate, null: Hypothesis) -> str | None:
    reason = method.obstacle(estimate, null)
    if (
        not reason
        and method.name == "permutation"
        and permutation.tests_level(estimate.design, null)
    ):
        return "shuffling the moderators cannot test an intercept"
    return reason
