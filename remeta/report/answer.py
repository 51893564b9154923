"""The opening of a report: what was found, in sentences to quote."""

from __future__ import annotations

import numpy as np

from ..core.numerics.linalg import Array
from ..effect_sizes.measures import MEASURES
from ..effect_sizes.transforms import NaturalScale, Transform, is_ratio
from ..inference.base import Draws
from ..inference.table import METHODS, Method
from ..results import text
from ..results.summary import Section
from ..results.view import View


def measure_name(fit: View, effect: str | None, transform: Transform | None) -> str | None:
    """What the estimates are on the scale where they are shown, if that is known."""
    if isinstance(transform, NaturalScale):
        return transform.label
    effect = effect or (fit.measure and MEASURES[fit.measure].label)
    if not effect or transform is None:
        return effect or None
    return effect[4:] if transform is np.exp and effect.lower().startswith("log ") else None


def _shown(values: Array, transform: Transform | None) -> list[str]:
    """An estimate and pairs of limits, to the digits that the first pair warrants."""
    with np.errstate(over="ignore"):
        values = np.array(values if transform is None else transform(values), dtype=float)
    values[1:] = np.sort(values[1:].reshape(-1, 2), axis=1).ravel()
    decimals = text.decimals_for(values[2] - values[1])
    # A limit that rounds to no effect would hide on which side of it the interval ends.
    gaps = values[1:3] - (1 if is_ratio(transform) else 0)
    if not gaps.round(decimals).all():
        finer = range(decimals + 1, decimals + 3)
        decimals = next((d for d in finer if gaps.round(d).all()), decimals)

    def number(value: float) -> str:
        if abs(value) >= 1e7 or (is_ratio(transform) and 0 < value < 0.5 * 10.0**-decimals):
            return f"{value:.2g}"
        return text.fixed(value, decimals).replace("-", "−")

    return [number(value) for value in values]


def term_tests(fit: View, method: Method, draws: Draws) -> Section | None:
    """The joint test of each moderator, by the report's method where that can."""
    names, rows = fit.studies.xnames, []
    terms = fit.studies.formula.terms if fit.studies.formula else dict.fromkeys(names)
    for term in (term for term in terms if term not in ("Intercept", "const")):
        null = fit.hypothesis(term)[0]
        own = next(
            m
            for m in (method, fit.method(None), METHODS["wald"])
            if not m.obstacle(fit.estimate, null)
        )
        test = fit.results.test(term, own.name, **vars(draws))
        df = "" if test.df is None else ", ".join(f"{d:.4g}" for d in np.atleast_1d(test.df))
        rows.append(
            [
                term,
                own.label,
                f"{test.distribution} = {text.fixed(test.statistic, 2)}",
                df,
                text.pvalue(test.pvalue),
            ]
        )
    return (
        Section("Test of each term", ["", "method", "statistic", "df", "p"], rows) if rows else None
    )


def sentences(
    fit: View,
    method: Method,
    alpha: float,
    transform: Transform | None,
    name: str | None,
    prediction: bool | str,
    draws: Draws,
    tests: Section | None,
) -> list[str]:
    """The sentence to quote, then the prediction interval, then which interval to report."""
    results, level = fit.results, text.level(alpha)
    method = method if method.limits else fit.method(None)
    i2 = fit.record().get("i2", np.nan)
    size = fit.size() + ("" if np.isnan(i2) else f"; {'residual ' * fit.has_moderators}I² {i2:.0%}")
    advice = f"Report the {method.label} interval"
    advice += (
        "."
        if method.name == "wald"
        else ". The Wald one below takes the heterogeneity as known, and is there for comparison."
    )
    if fit.has_moderators:
        found = [
            _moderator(fit, row, method, alpha, transform, draws)
            for row in (tests.rows if tests else ())
        ]
        return [
            f"Meta-regression of {name or fit.studies.yname} ({size}): {'; '.join(found)}.",
            advice,
        ]
    mean = results.get_prediction(fit.studies.exog[:1], False, method=method.name, **vars(draws))
    values = np.append(mean.predicted_mean, mean.conf_int(alpha))
    if kind := fit.prediction_method(prediction, method):
        new = results.get_prediction(
            fit.studies.exog[:1], False, method=kind[0].name, **vars(draws)
        )
        values = np.append(values, new.conf_int(alpha, obs=True))
    estimate, lower, upper, *new_study = _shown(values, transform)
    name = name or ("pooled ratio" if is_ratio(transform) else "pooled effect")
    found = [f"{text.sentence(name)} {estimate} ({level} CI {lower} to {upper}; {size})."]
    if kind:
        found.append(
            f"The {level} prediction interval ({kind[1]}) for the true effect in a new study is "
            f"{new_study[0]} to {new_study[1]}."
        )
    return [*found, advice]


def _moderator(
    fit: View,
    test: list[str],
    method: Method,
    alpha: float,
    transform: Transform | None,
    draws: Draws,
) -> str:
    term, pvalue = (
        test[0],
        f"p {'< ' + test[-1][1:] if test[-1].startswith('<') else '= ' + test[-1]}",
    )
    null, wording = fit.hypothesis(term)
    if null.df > 1:
        return f"{term}, {pvalue}"
    limits = method.interval(fit.estimate, null.rows, alpha, draws=draws).ravel()
    ratio = transform if is_ratio(transform) else None
    estimate, lower, upper = _shown(np.append(null.rows @ fit.results.fe_params, limits), ratio)
    kind = "has a ratio per unit of" if ratio else "has a coefficient of"
    name = wording.rsplit(" = ", 1)[0]
    return f"{name} {kind} {estimate} ({text.level(alpha)} CI {lower} to {upper}), {pvalue}"
