"""The methods paragraph: what was run, with its sources."""

from __future__ import annotations

from collections.abc import Collection
from importlib import resources
from typing import Any

from ..._version import __version__
from ...core.estimators import Likelihood
from ...inference.base import Draws
from ...inference.table import METHODS
from ...models import text

# By the name of an estimator, model or method.
_SOURCES = {
    "ml": "Hardy and Thompson 1996",
    "reml": "Kosmidis et al. 2017",
    "median": "Kyriakou et al. 2019",
    "dl": "DerSimonian and Laird 1986",
    "pm": "Paule and Mandel 1982",
    "he": "Hedges and Olkin 1985",
    "sj": "Sidik and Jonkman 2005",
    "hs": "Hunter and Schmidt 2004",
    "bivariate": "Almalik et al. 2021",
    "variance-stabilized": "Malloy et al. 2011",
    "knapp-hartung": "Knapp and Hartung 2003",
    "knapp-hartung-truncated": "Knapp and Hartung 2003",
    "skovgaard": "Guolo 2012",
    "bartlett": "Huizenga et al. 2011",
    "noma": "Noma 2011",
    "double-resampling": "Zeng and Lin 2015",
    "permutation": "Follmann and Proschan 1999",
}
_CHECKS = {
    "comparison": "Other estimators and methods were compared as a sensitivity analysis.",
    "coverage": "The coverage of their intervals was simulated from the fitted model.",
    "egger": "Funnel asymmetry was tested by weighted regression (Egger et al. 1997).",
    "influence": (
        "Studies with a deleted studentised residual beyond 3 were flagged as outliers "
        "(Viechtbauer and Cheung 2010)."
    ),
}


def _cite(name: str) -> str:
    return f" ({_SOURCES[name]})" if name in _SOURCES else ""


def describe(
    results: Any,
    method: str,
    alpha: float,
    effect: str | None,
    preparation: str,
    draws: Draws,
    checks: Collection[str],
) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    studies, chosen = results.model._studies, METHODS[method]
    terms = list(studies.formula.terms) if studies.formula else studies.xnames
    moderators = [term for term in terms if term not in ("Intercept", "const")]
    kind = (
        results._title.lower()
        if moderators
        else results._title.lower().replace("regression", "analysis")
    )
    model = f" with the moderators {', '.join(moderators)}" if moderators else ""
    outcome = f"the {effect}" if effect else studies.yname
    sentences = [
        f"We analysed {outcome} from {results.nobs} studies by {kind}{model}.",
        preparation,
        *_estimation(results),
    ]

    what = (
        f"Two-sided tests and {text.level(alpha)} confidence intervals"
        if chosen.limits
        else "Two-sided tests"
    )
    how = f"{what} for the coefficients use the {chosen.label} method{_cite(method)}"
    if chosen.refits:
        how += f", based on the {chosen.refits.upper()} fit"
    elif method in ("profile", "bootstrap") and results._short_name in ("reml", "median"):
        how += ", with the same penalty"
    if chosen.random:
        test = results.test(studies.xnames[-1], method, reps=draws.reps, seed=draws.seed)
        exact = method == "permutation" and test.mc_error == 0
        how += (
            f", over all {test.reps:,} arrangements"
            if exact
            else f", from {test.reps:,} samples with seed {draws.seed}"
        )
    sentences.append(how + ".")
    if results._estimates_tau2 and results.cov_type != "cluster":
        by_q = getattr(results, "_tau2_method", None) == "q-profile"
        sentences.append(
            "The interval for τ² is from the "
            f"{'Q-profile (Viechtbauer 2007)' if by_q else 'profile likelihood'}."
        )
    sentences += [words for name, words in _CHECKS.items() if name in checks]
    paragraph = " ".join([*filter(None, sentences), f"All computations used remeta {__version__}."])
    known = (resources.files(__package__) / "references.txt").read_text(encoding="utf-8")
    references = (line.split(" | ") for line in known.splitlines())
    return paragraph, [full for short, full in references if short in paragraph]


def _estimation(results: Any) -> list[str]:
    name, estimate = results._short_name, results._estimate
    if not hasattr(results, "q"):
        return [f"The model was fitted by {results.estimator}{_cite(name)}."]
    if not results._estimates_tau2:
        sentences = [f"The between-study variance τ² was fixed at {results.tau2:.4g}."]
    else:
        by = (
            results.estimator
            if isinstance(estimate.estimator, Likelihood)
            else f"the {results.estimator} method"
        )
        if results.tuning is not None:
            by = (
                f"ridge-penalised likelihood, with {results.tuning.parameter} = "
                f"{results.tuning.choice:.4g} chosen by leave-one-out cross-validation"
            )
        source = " (Wang et al. 2022)" if estimate.is_ridge else _cite(name)
        sentences = [f"The between-study variance τ² was estimated by {by}{source}."]
    if results.cov_type == "sandwich":
        sentences.append("Standard errors are from the sandwich covariance.")
    if results.cov_type == "cluster":
        sentences.append(
            f"Standard errors are robust to dependence within {estimate.groups.max() + 1} "
            "clusters, "
            "by CR2 with Satterthwaite degrees of freedom (Bell and McCaffrey 2002)."
        )
    if results.n_filled:
        sentences.append(
            f"Of the studies, {results.n_filled} were imputed by trim and fill (Duval and "
            "Tweedie 2000)."
        )
    return sentences
