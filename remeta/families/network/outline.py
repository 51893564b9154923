"""The outline of a report on a network."""

from __future__ import annotations

from collections.abc import Callable

from ...document.blocks import Paragraph
from ...messages import Message, Option
from ...report import checks, findings
from ...report.context import Part, ReportContext
from ...report.outline import Outline
from . import report_evidence as evidence
from . import report_results as results

# With more coefficients, a simulation takes minutes, and waits to be asked for.
_MOST_SIMULATED = 4


def _coverage(context: ReportContext) -> Part:
    if context.coverage_reps is None and context.fit.p > _MOST_SIMULATED:
        said = "With so many treatments, coverage is simulated only on request. Use "
        yield Paragraph(context.spell(Message(said, Option("coverage_reps", 500), ".")))
    else:
        yield from checks.coverage(context)


def _of_trials(part: Callable[[ReportContext], Part]) -> Callable[[ReportContext], Part]:
    """Return a check that refits the trials, which a network of pooled designs goes without."""
    return lambda context: part(context) if "subsets" in context.fit.family.abilities else iter(())


NETWORK_OUTLINE = Outline(
    results.opening,
    {
        "Posterior": findings.posterior,
        "The network": evidence.graph,
        "Forest plot": results.forest,
        "Components": results.components,
        "League table": results.league,
        "Ranks": results.ranks,
        "Transitivity": evidence.transitivity,
        "Direct and indirect evidence": evidence.consistency,
        "Contributions": evidence.contributions,
        "Funnel plot": evidence.funnel,
        "The trials": evidence.trials,
    },
    {
        "The whole fit": findings.whole_fit,
        "Leave-one-out": _of_trials(checks.leave_one_out),
        "Comparison of methods": _of_trials(checks.comparison),
        "Coverage on this design": _of_trials(_coverage),
        "Profile likelihood": _of_trials(checks.profile),
        "Influence": _of_trials(checks.influence),
    },
)
