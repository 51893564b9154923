"""One hypothesis under every estimator and method."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..core.cluster import ClusteredEstimate
from ..core.estimate import Estimate, Hypothesis
from ..core.estimators import TunedRidge, WeightedEstimate, short_name
from ..exceptions import DataError
from ..inference import permutation, table
from ..inference.analyses import Analysis, as_analyses
from ..inference.base import Draws, as_alternative
from ..models import hypotheses
from ..models.prediction import Transform, back_transform
from ..models.wrapper import unwrap

_USUAL = {
    "fixed": ("wald",),
    "dl": ("wald", "knapp-hartung", "double-resampling", "permutation"),
    **dict.fromkeys(("pm", "he", "sj", "hs"), ("wald", "knapp-hartung")),
    "ml": ("wald", "profile", "skovgaard", "bartlett", "noma"),
    "reml": ("wald", "t", "knapp-hartung", "knapp-hartung-truncated", "profile", "bootstrap"),
    "median": ("wald", "profile"),
    "ridge": ("wald",),
}
# With more studies, resampling and tuning take minutes and change nothing.
_MANY_STUDIES = 500


def compare_methods(
    res: Any,
    hypothesis: Any = None,
    *,
    methods: Any = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    transform: Transform | None = None,
    reps: int | None = None,
    seed: Any = None,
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
    results = unwrap(res, "compare_methods")
    spec = results.model._studies.xnames[-1] if hypothesis is None else hypothesis
    null, wording = hypotheses.parse(spec, results.model)
    table.tail_of(alpha, alternative)
    draws, rows = Draws(reps, seed).frozen(), []
    skipped: dict[str, str] = {}
    for name, estimate, method in _fits(results, null, methods, skipped):
        verdict = method.test(estimate, null, alternative, draws)
        value, se, limits = np.nan, np.nan, np.full(2, np.nan)
        if null.df == len(null.rows) == 1:
            value, se = (a[0, 0] for a in method.reported(estimate, null.rows))
            if method.limits is not None:
                limits = method.interval(estimate, null.rows, alpha, alternative, draws)[:, 0, 0]
        error = np.nan if verdict.mc_error is None else verdict.mc_error[0]
        se = se if method.scale else np.nan
        rows.append(
            [name, method.name, value, se, *limits, verdict.pvalue[0], error, estimate.tau2[0]]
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
    frame.attrs.update(hypothesis=wording, alternative=as_alternative(alternative), skipped=skipped)
    return frame


def _fits(
    results: Any, null: Hypothesis, methods: Any, skipped: dict[str, str]
) -> Iterator[tuple[str, Estimate, table.Method]]:
    """The fits to compare. Pairs that the user names must apply; the usual ones may be skipped."""
    own = results._estimate
    if not isinstance(own, WeightedEstimate):
        names = [methods] if isinstance(methods, str) else methods or ("wald", "profile")
        for method in map(table.lookup, names):
            if methods or not method.obstacle(own, null):
                yield results._short_name, own, method
        return
    usual: list[Any] = [(name, method) for name, names in _USUAL.items() for method in names]
    usual += ["wald", table.recommended(own).name]
    estimates = {id(own.estimator): own}
    for analysis in as_analyses(usual if methods is None else methods, own.estimator):
        estimator = own.estimator if analysis.estimator == own.estimator else analysis.estimator
        reason = _too_slow(analysis, own) if methods is None else None
        try:
            if reason is None and id(estimator) not in estimates:
                fit = results.model._estimate(estimator)
                clustered = isinstance(own, ClusteredEstimate)
                estimates[id(estimator)] = (
                    ClusteredEstimate.of(fit, vars(own)["groups"]) if clustered else fit
                )
        except DataError as error:
            if methods is not None:
                raise
            reason = str(error)
        if methods is None:
            reason = reason or _unfit(analysis.method, estimates[id(estimator)], null)
        if reason is None:
            yield short_name(estimator), estimates[id(estimator)], analysis.method
        else:
            skipped[f"{short_name(estimator)}, {analysis.method.name}"] = reason


def _too_slow(analysis: Analysis, own: WeightedEstimate) -> str | None:
    tunes = isinstance(analysis.estimator, TunedRidge) and analysis.estimator != own.estimator
    if own.design.k > _MANY_STUDIES and (tunes or analysis.method.random):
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
