"""Which parts a report has. A kind of fit without an outline of its own gets the usual one."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ..results.hypotheses import HypothesisTest
from ..results.views.view import View
from . import answer, checks, findings, moderators, network, selection
from .subject import Part, Subject

# By heading. A part that yields nothing has no section.
Parts: TypeAlias = dict[str, Callable[[Subject], Part]]


class Outline(NamedTuple):
    """The first sentences, what follows the results, and the appendix."""

    opening: Callable[[Subject, dict[str, HypothesisTest]], list[str]]
    body: Parts
    appendix: Parts


_CHECKS: Parts = {
    "The whole fit": findings.whole_fit,
    "Leave-one-out": checks.leave_one_out,
    "Comparison of methods": checks.comparison,
    "Coverage on this design": checks.coverage,
    "Profile likelihood": checks.profile,
}
_USUAL = Outline(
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
    {**_CHECKS, "Funnel plot of few studies": checks.funnel_of_few, "Influence": checks.influence},
)
_OUTLINES = {
    "network": Outline(
        network.opening,
        {
            "Posterior": findings.posterior,
            "The network": network.graph,
            "Forest plot": network.forest,
            "League table": network.league,
            "Ranks": network.ranks,
            "Direct and indirect evidence": network.split,
        },
        {**_CHECKS, "Influence": checks.influence},
    ),
    "selection": Outline(
        selection.opening,
        {"Selection": selection.steps, **_USUAL.body, "Funnel plot": selection.funnel},
        {**_CHECKS, "Influence": checks.influence},
    ),
}


def outline_of(fit: View) -> Outline:
    """That of its kind."""
    return _OUTLINES.get(fit.kind, _USUAL)
