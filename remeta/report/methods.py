"""The methods section: what was run, with its sources."""

from __future__ import annotations

import platform
from collections.abc import Collection, Iterable
from importlib import import_module, resources

from .._version import __version__
from ..document.blocks import Paragraph, References, Section
from ..results import text
from ..results.protocols.estimands import estimands_of
from ..results.protocols.fit import Fit
from ..results.protocols.prose import Prose, Sentence, cited
from ..results.table import Table
from .answer import subset_of
from .context import ReportContext

_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "patsy", "matplotlib")


def methods_section(context: ReportContext, checks: Iterable[Sentence]) -> Section:
    """Return the methods paragraph, and the references that it cites."""
    fit = context.fit
    sentences = [
        _model(context),
        Sentence(subset_of(fit)),
        *map(Sentence, fit.presentation.preparation),
        *estimation(context),
        *Prose.of(fit).prior_assumptions(),
        *checks,
        Sentence(f"All computations used remeta {__version__}."),
    ]
    paragraph = " ".join(sentence.words for sentence in sentences if sentence.words)
    sources = {source for sentence in sentences for source in sentence.sources}
    return Section("Methods", [Paragraph(paragraph), references(sources)], "methods")


def estimation(context: ReportContext) -> list[Sentence]:
    """Return sentences on how the model was fitted, and where its intervals are from."""
    prose = Prose.of(context.fit)
    return [
        *prose.estimation(),
        *_robustness(context.fit),
        _inference(context),
        *prose.variance_limits(),
    ]


def versions_section() -> Section:
    """Return the section with the versions of the software."""
    rows = [["remeta", __version__], ["Python", platform.python_version()]]
    rows += [[name, import_module(name).__version__] for name in _LIBRARIES]
    return Section("Versions", [Table("Versions of the software", ["Program", "Version"], rows)])


def references(sources: Collection[str]) -> References:
    """Return the full entries of these works, in alphabetical order."""
    known = (resources.files(__package__) / "references.txt").read_text(encoding="utf-8")
    entries = (line.split(" | ") for line in known.splitlines())
    return References([entry for key, entry in entries if key in sources])


def _model(context: ReportContext) -> Sentence:
    fit = context.fit
    outcome = f"the {fit.scale.effect}" if fit.scale.effect else fit.studies.yname
    if estimands := [estimand for estimand in estimands_of(fit) if estimand.scale is not fit.scale]:
        outcome = text.enumeration(
            dict.fromkeys(f"the {each.scale.effect or each.name}" for each in estimands)
        )
    model = text.within_sentence(fit.title)
    if fit.moderator_terms:
        model += f" with the moderators {', '.join(fit.moderator_terms)}"
    return Sentence(f"We analysed {outcome} from {Prose.of(fit).size()} by {model}.")


def _robustness(fit: Fit) -> list[Sentence]:
    if (clusters := fit.estimate.clusters) is None:
        return []
    words = f"Standard errors are robust to dependence within {clusters.max() + 1} clusters, by"
    if fit.clusters and fit.clusters.correction == "CR1":
        return [Sentence(f"{words} CR1, on the number of clusters less that of coefficients.")]
    return [cited(f"{words} CR2 with Satterthwaite degrees of freedom", "Bell and McCaffrey 2002")]


def _inference(context: ReportContext) -> Sentence:
    fit = context.fit
    method = context.coefficients.method
    what = "Two-sided tests"
    if method.limits:
        what += f" and {text.level(context.alpha)} confidence intervals"
    how = ""
    if method.note:
        prior = "this prior"
        sources: tuple[str, ...] = ("Röver 2020",)
        if not fit.estimate.tau_prior:
            prior = "the reference prior (Jeffreys' prior for the restricted likelihood)"
            sources = ("Bodnar et al. 2017", *sources)
        return Sentence(
            f"{what} use the {method.label} method ({'; '.join(sources)}): they average over the "
            f"values of τ that {prior} and the data allow.",
            sources,
        )
    if method.refits:
        how = f", based on the {method.refits.upper()} fit"
    elif method.name in ("profile", "bootstrap") and fit.name in ("reml", "median"):
        how = ", with the same penalty"
    if method.random:
        test = fit.results.test(fit.studies.xnames[-1], method.name, **vars(context.draws))
        if method.name == "permutation" and test.mc_error == 0:
            how += f", over all {test.reps:,} arrangements"
        else:
            how += f", from {test.reps:,} samples with seed {context.draws.seed}"
    if fit.has_moderators:
        what += " for the coefficients"
    return cited(f"{what} use the {method.label} method", method.source, f"{how}.")
