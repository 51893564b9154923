"""The methods paragraph: what was run, with its sources."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from ..._version import __version__
from ...core.estimators import Likelihood
from ...inference.base import Draws
from ...inference.table import METHODS
from ...models import text

_REFERENCES = {
    "Almalik et al. 2021": "Almalik O et al. (2021). A bivariate likelihood for the effects and variances of an aggregated-data meta-analysis.",
    "Bell and McCaffrey 2002": "Bell RM, McCaffrey DF (2002). Survey Methodology 28, 169-181.",
    "DerSimonian and Laird 1986": "DerSimonian R, Laird N (1986). Controlled Clinical Trials 7, 177-188.",
    "Duval and Tweedie 2000": "Duval S, Tweedie R (2000). Biometrics 56, 455-463.",
    "Egger et al. 1997": "Egger M, Davey Smith G, Schneider M, Minder C (1997). BMJ 315, 629-634.",
    "Follmann and Proschan 1999": "Follmann DA, Proschan MA (1999). Biometrics 55, 732-737.",
    "Guolo 2012": "Guolo A (2012). Statistics in Medicine 31, 313-327.",
    "Hardy and Thompson 1996": "Hardy RJ, Thompson SG (1996). Statistics in Medicine 15, 619-629.",
    "Hedges and Olkin 1985": "Hedges LV, Olkin I (1985). Statistical Methods for Meta-Analysis. Academic Press.",
    "Huizenga et al. 2011": "Huizenga HM, Visser I, Dolan CV (2011). British Journal of Mathematical and Statistical Psychology 64, 1-19.",
    "Hunter and Schmidt 2004": "Hunter JE, Schmidt FL (2004). Methods of Meta-Analysis, 2nd edition. Sage.",
    "Knapp and Hartung 2003": "Knapp G, Hartung J (2003). Statistics in Medicine 22, 2693-2710.",
    "Kosmidis et al. 2017": "Kosmidis I, Guolo A, Varin C (2017). Biometrika 104, 489-496.",
    "Kyriakou et al. 2019": "Kyriakou S, Kosmidis I, Sartori N (2019). Statistical Methods in Medical Research 28, 1622-1636.",
    "Malloy et al. 2011": "Malloy MJ, Prendergast LA, Staudte RG (2011). Electronic Journal of Statistics 5, 83-101.",
    "Noma 2011": "Noma H (2011). Statistics in Medicine 30, 3304-3312.",
    "Paule and Mandel 1982": "Paule RC, Mandel J (1982). Journal of Research of the National Bureau of Standards 87, 377-385.",
    "Sidik and Jonkman 2005": "Sidik K, Jonkman JN (2005). Applied Statistics 54, 367-384.",
    "Viechtbauer 2007": "Viechtbauer W (2007). Statistics in Medicine 26, 37-52.",
    "Viechtbauer and Cheung 2010": "Viechtbauer W, Cheung MW-L (2010). Research Synthesis Methods 1, 112-125.",
    "Wang et al. 2022": "Wang Y, Lin L, Thompson CG, Chu H (2022). Statistics in Medicine 41, 500-516.",
    "Zeng and Lin 2015": "Zeng D, Lin DY (2015). Biometrika 102, 281-294.",
}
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
    "influence": "Studies with a deleted studentised residual beyond 3 were flagged as outliers (Viechtbauer and Cheung 2010).",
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
            f"The interval for τ² is from the {'Q-profile (Viechtbauer 2007)' if by_q else 'profile likelihood'}."
        )
    sentences += [words for name, words in _CHECKS.items() if name in checks]
    paragraph = " ".join([*filter(None, sentences), f"All computations used remeta {__version__}."])
    return paragraph, [full for short, full in _REFERENCES.items() if short in paragraph]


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
            by = f"ridge-penalised likelihood, with {results.tuning.parameter} = {results.tuning.choice:.4g} chosen by leave-one-out cross-validation"
        source = " (Wang et al. 2022)" if estimate.is_ridge else _cite(name)
        sentences = [f"The between-study variance τ² was estimated by {by}{source}."]
    if results.cov_type == "sandwich":
        sentences.append("Standard errors are from the sandwich covariance.")
    if results.cov_type == "cluster":
        sentences.append(
            f"Standard errors are robust to dependence within {estimate.groups.max() + 1} clusters, "
            "by CR2 with Satterthwaite degrees of freedom (Bell and McCaffrey 2002)."
        )
    if results.n_filled:
        sentences.append(
            f"Of the studies, {results.n_filled} were imputed by trim and fill (Duval and Tweedie 2000)."
        )
    return sentences
