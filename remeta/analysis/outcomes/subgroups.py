"""The subtotals of an outcome's subgroups, and the test between them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...diagnostics.subsets import between_subgroups
from ...exceptions import DataError, collected_warnings, listing, record, repeat
from ...messages import Message
from ...results.hypotheses import HypothesisTest
from ..controls import with_shared_controls
from ..finished import Groups
from ..finished_fit import FinishedFit
from ..plans.plan import Task
from ..run import applicable_rows, group_of_each_row
from ..sheet import Sheet
from .pooling import Pooling, pool_rows

_NO_TEST = Message("There is no test, because fewer than two subgroups have an estimate.")


@dataclass(frozen=True)
class Subgroups:
    """Each subgroup's subtotal, or why it has none.

    `together` has the rows of all of them, which in an export need not be those of the total.
    """

    together: Pooling
    subtotals: dict[Hashable, Pooling | Message]
    groups: Groups


def subgroups_of(task: Task, total: Pooling) -> Subgroups:
    """Pool each subgroup as the `total` was pooled."""
    sheet = applicable_rows(task.rows(), subgroups=True)
    column = str(group_of_each_row(sheet).name)
    same_rows = np.array_equal(sheet.table.rows, total.sheet.table.rows)
    request = total.request if total.status == "pooled" else task.request
    task = replace(task, request=request, inherited=task.inherited | {"method"})
    with collected_warnings() as caught:
        together = total if same_rows else pool_rows(task, sheet)
        # A control arm that serves several subgroups is divided among them, as in the total.
        divided = with_shared_controls(sheet, request)
        apart = subtotals = _each(task, sheet)
        if request.shared_control != "keep" and _shares_controls(divided):
            kept = replace(request, shared_control="keep")
            subtotals = _each(replace(task, request=kept), divided)
    if not same_rows:
        repeat(caught)
    fits = {level: _fit_or_reason(own) for level, own in apart.items()}
    test = compare_subtotals(subtotals, task.approach == "published") or _NO_TEST
    groups = Groups(column, fits, test, None if same_rows else together.finished)
    return Subgroups(together, subtotals, groups)


def _shares_controls(sheet: Sheet) -> bool:
    return sheet.controls is not None and len(set(sheet.controls)) < len(sheet.data)


def _each(task: Task, sheet: Sheet) -> dict[Hashable, Pooling | Message]:
    by = sheet.columns["by"]
    sheet = sheet.without("by")

    def pooled(level: Hashable) -> Pooling | Message:
        try:
            return pool_rows(task, sheet.take((by == level).to_numpy()))
        except DataError as error:
            return error.message

    return {level: pooled(level) for level in by.unique().tolist()}


def _fit_or_reason(subtotal: Pooling | Message) -> FinishedFit | Message:
    if isinstance(subtotal, Message):
        return subtotal
    return subtotal.finished or Message(*subtotal.notes)


def compare_subtotals(
    subtotals: Mapping[Hashable, Pooling | Message], as_published: bool
) -> HypothesisTest | None:
    """Return Cochran's Q on the subtotals that have an estimate, if two have.

    It takes their Wald standard errors. RevMan scales those as it does for Knapp-Hartung limits.
    """
    fits = {
        level: own.finished
        for level, own in subtotals.items()
        if isinstance(own, Pooling) and own.finished
    }
    if len(fits) < 2:
        return None
    frames = [fit.coefficients.frame for fit in fits.values()]
    estimates = np.array([frame["estimate"].iloc[0] for frame in frames])
    errors = np.array([fit.results.bse.iloc[0] for fit in fits.values()])
    if as_published:
        scaled = np.array([frame["se"].iloc[0] for frame in frames])
        errors = np.where(scaled > 0, scaled, errors)
    without = [level for level in subtotals if level not in fits]
    if without:
        record("dropped", f"The test of subgroups leaves out {listing(without)}: not estimable.")
    return between_subgroups(estimates, errors, without)
