"""The methods paragraph: what was run, with its sources."""

from __future__ import annotations

from collections.abc import Collection
from importlib import resources

from .._version import __version__
from ..inference.base import Draws
from ..inference.table import METHODS
from ..results import text
from ..results.view import View, cite


def describe(
    fit: View,
    method: str,
    alpha: float,
    effect: str | None,
    preparation: str,
    draws: Draws,
    checks: Collection[str],
) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    results, studies, chosen = fit.results, fit.studies, METHODS[method]
    terms = list(studies.formula.terms) if studies.formula else studies.xnames
    moderators = [term for term in terms if term not in ("Intercept", "const")]
    kind = fit.title.lower() if moderators else fit.title.lower().replace("regression", "analysis")
    model = f" with the moderators {', '.join(moderators)}" if moderators else ""
    outcome = f"the {effect or studies.yname}" if effect or fit.measure else studies.yname
    sentences = [
        f"We analysed {outcome} from {fit.size()} by {kind}{model}.",
        preparation,
        *fit.estimation(),
    ]
    if (clusters := fit.estimate.clusters) is not None:
        sentences.append(
            f"Standard errors are robust to dependence within {clusters.max() + 1} clusters, "
            "by CR2 with Satterthwaite degrees of freedom (Bell and McCaffrey 2002)."
        )

    what = (
        f"Two-sided tests and {text.level(alpha)} confidence intervals"
        if chosen.limits
        else "Two-sided tests"
    )
    how = f"{what} for the coefficients use the {chosen.label} method{cite(chosen.source)}"
    if chosen.note:
        how += ". " + chosen.note.rstrip(".").replace("tau2", "τ²")
    elif chosen.refits:
        how += f", based on the {chosen.refits.upper()} fit"
    elif method in ("profile", "bootstrap") and fit.name in ("reml", "median"):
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
    sentences.append(fit.variance_limits())
    sentences += checks
    paragraph = " ".join([*filter(None, sentences), f"All computations used remeta {__version__}."])
    known = (resources.files(__package__) / "references.txt").read_text(encoding="utf-8")
    references = (line.split(" | ") for line in known.splitlines())
    return paragraph, [full for short, full in references if short in paragraph]
