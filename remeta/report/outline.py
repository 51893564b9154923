"""Which parts a report has. A family may declare its own outline from these and further parts."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ..family import loaded
from ..results.hypotheses import HypothesisTest
from ..results.protocols.fit import Fit
from . import answer, checks, findings, moderators
from .context import Part, ReportContext

# By heading. A part that yields nothing has no section.
Parts: TypeAlias = dict[str, Callable[[ReportContext], Part]]


class Outline(NamedTuple):
    """The parts of a report: its first sentences, what follows the results, and the appendix."""

    opening: Callable[[ReportContext, dict[str, HypothesisTest]], list[str]]
    body: Parts
    appendix: Parts
    # For a review's appendix, if the table of one coefficient's refits does not serve.
    leave_one_out: Callable[[ReportContext], Part] | None = None


CHECKS: Parts = {
    "The whole fit": findings.whole_fit,
    "Leave-one-out": checks.leave_one_out,
    "Comparison of methods": checks.comparison,
    "Coverage on this design": checks.coverage,
    "Profile likelihood": checks.profile,
}
USUAL_OUTLINE = Outline(
    answer.opening,
    {
        "Posterior": findings.posterior,
        "Forest plot": findings.forest,
        "All effects": moderators.many_effects,
        "Marginal means": moderators.means,
        "Moderators": moderators.each,
        "Subgroups": findings.subgroups,
        "Funnel plot": checks.funnel,
    },
    {**CHECKS, "Funnel plot of few studies": checks.funnel_of_few, "Influence": checks.influence},
)


# For a family that declares estimands and no outline.
_OF_ESTIMANDS = Outline(
    answer.each_estimand,
    {
        "Posterior": findings.posterior,
        "Forest plot": findings.forest,
        "Further plots": findings.family_plots,
    },
    {"The whole fit": findings.whole_fit},
)


def outline_of(fit: Fit) -> Outline:
    """Return the outline that the fit's family declares, or else the one that suits it."""
    return loaded(fit.family.outline) or (_OF_ESTIMANDS if fit.family.estimands else USUAL_OUTLINE)
