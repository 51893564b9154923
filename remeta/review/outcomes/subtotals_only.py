"""The test between the subgroups of an analysis that has subtotals and no total."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable

from ...messages import Message
from ...record import recording
from ...results.hypotheses import HypothesisTest
from .pooling import PooledRows
from .result import OutcomeAnalysis, OutcomeResult
from .subgroups import compare_subtotals


def published_subgroup_tests(results: list[OutcomeResult]) -> dict[str, HypothesisTest]:
    """Return the test of each such analysis by its number. Each subtotal is an outcome."""
    analyses: dict[str, list[OutcomeResult]] = {}
    for result in results:
        keys = result.outcome.keys
        is_published = result.outcome.main.approach == "published"
        if is_published and keys.analysis and keys.subgroup and keys.subgroup_test != "off":
            analyses.setdefault(keys.analysis, []).append(result)
    tests = {
        number: _test(subtotals) for number, subtotals in analyses.items() if _was_tested(subtotals)
    }
    return {number: test for number, test in tests.items() if test}


def _was_tested(subtotals: list[OutcomeResult]) -> bool:
    """Return whether the published review tested between these subtotals.

    Where the source does not say so, only subgroups of different trials are compared.
    """
    if subtotals[0].outcome.keys.published_from == "settings":
        return True
    trials = Counter(name for result in subtotals for name in set(result.outcome.studies.values()))
    return max(trials.values(), default=0) == 1


def _test(results: list[OutcomeResult]) -> HypothesisTest | None:
    subtotals: dict[Hashable, PooledRows | Message] = {
        result.outcome.name: result.analysed.pooling
        for result in results
        if isinstance(result.analysed, OutcomeAnalysis) and result.analysed.pooling
    }
    # The test itself names the subgroups that it leaves out.
    with recording():
        return compare_subtotals(subtotals, as_published=True)[0]
