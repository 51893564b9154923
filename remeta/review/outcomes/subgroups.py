"""The subtotals of an outcome's subgroups, and the test between them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.finished import Groups
from ...analysis.finished_fit import FitWithInference
from ...analysis.run import applicable_rows, group_of_each_row
from ...core.estimate import Estimate
from ...diagnostics.subsets import AVERAGED, between_subgroups
from ...exceptions import DataError, listing
from ...inference.between_groups import averaged_over_tau, by_own_tests, cochran_q
from ...inference.integrated import GivenTau, given_tau
from ...inference.table import Method
from ...messages import Message
from ...priors.tau_prior import TauPrior
from ...record import add_notes, record, recording
from ...results.hypotheses import HypothesisTest
from ...results.protocols.fit import Fit
from ...sheets.controls import with_shared_controls
from ...sheets.sheet import Sheet
from ..plans.plan import PlannedAnalysis
from .pooling import PooledRows, pool_rows

_NO_TEST = Message("There is no test, because fewer than two subgroups have an estimate.")


@dataclass(frozen=True)
class Subgroups:
    """Each subgroup's subtotal, or why it has none.

    `together` has the rows of all of them, which in an export need not be those of the total.
    """

    together: PooledRows
    subtotals: dict[Hashable, PooledRows | Message]
    groups: Groups


def subgroups_of(task: PlannedAnalysis, total: PooledRows) -> Subgroups:
    """Pool each subgroup as the `total` was pooled."""
    sheet = applicable_rows(task.rows(), subgroups=True)
    column = str(group_of_each_row(sheet).name)
    same_rows = np.array_equal(sheet.table.rows, total.sheet.table.rows)
    request = total.request if total.status == "pooled" else task.request
    # What the empirical approach chose for the total is in the request, and holds for every part.
    approach = "reference" if task.approach == "empirical" else task.approach
    task = replace(task, request=request, approach=approach, inherited=task.inherited | {"method"})
    with recording() as caught:
        together = total if same_rows else pool_rows(task, sheet)
        # A control arm that serves several subgroups is divided among them, as in the total.
        divided = with_shared_controls(sheet, request)
        apart = subtotals = _each(task, sheet)
        if request.shared_control != "keep" and _shares_controls(divided):
            kept = replace(request, shared_control="keep")
            subtotals = _each(replace(task, request=kept), divided)
    if not same_rows:
        add_notes(caught)
    fits = {level: _fit_or_reason(subtotal) for level, subtotal in apart.items()}
    test, how = compare_subtotals(subtotals, task.approach == "published")
    groups = Groups(column, fits, test or _NO_TEST, None if same_rows else together.finished, how)
    return Subgroups(together, subtotals, groups)


def _shares_controls(sheet: Sheet) -> bool:
    return sheet.controls is not None and len(set(sheet.controls)) < len(sheet.data)


def _each(task: PlannedAnalysis, sheet: Sheet) -> dict[Hashable, PooledRows | Message]:
    by = sheet.columns["by"]
    sheet = sheet.without("by")

    def pooled(level: Hashable) -> PooledRows | Message:
        try:
            return pool_rows(task, sheet.take((by == level).to_numpy()))
        except DataError as error:
            return error.message

    return {level: pooled(level) for level in by.unique().tolist()}


def _fit_or_reason(subtotal: PooledRows | Message) -> FitWithInference | Message:
    if isinstance(subtotal, Message):
        return subtotal
    return subtotal.finished or Message(*subtotal.notes)


def compare_subtotals(
    subtotals: Mapping[Hashable, PooledRows | Message], as_published: bool
) -> tuple[HypothesisTest | None, str]:
    """Return the test between the subtotals, if two have an estimate, and how it was made.

    It follows the method of their limits. RevMan's is Cochran's Q, on standard errors that it
    scales as it does for Knapp-Hartung limits.
    """
    fits = {
        level: subtotal.finished
        for level, subtotal in subtotals.items()
        if isinstance(subtotal, PooledRows) and subtotal.finished
    }
    if len(fits) < 2:
        return None, ""
    without = [level for level in subtotals if level not in fits]
    if without:
        record("dropped", f"The test of subgroups leaves out {listing(without)}: not estimable.")
    q, how = _statistic(list(fits.values()), as_published)
    return between_subgroups(q, len(fits), without, how), how


def _statistic(fits: list[FitWithInference], as_published: bool) -> tuple[float, str]:
    """Return Q between subgroups, and how it departs from Cochran's."""
    views = [Fit(fit.results) for fit in fits]
    analyses = [(fit.estimate, fit.interval_method(None)) for fit in views]
    others = {method.name: method for _, method in analyses if method.name != "wald"}
    row = np.ones(1)
    if not others or (as_published and all(method.scale for method in others.values())):
        estimates, errors = (
            np.array([method.reported(fit, row[None]) for fit, method in analyses]).reshape(-1, 2).T
        )
        # Identical effects leave Knapp-Hartung no standard error.
        errors = np.where(errors > 0, errors, [fit.results.bse.iloc[0] for fit in fits])
        return cochran_q(estimates, errors**2).item(), ""
    if "integrated" in others:
        prior = next(filter(None, (fit.estimate.tau_prior for fit in views)), None)
        return averaged_over_tau([_given_tau(*pair, prior) for pair in analyses]), AVERAGED
    draws = fits[0].coefficients.draws
    return by_own_tests(analyses, row, draws), f"by the {next(iter(others.values())).label} method"


def _given_tau(estimate: Estimate, method: Method, prior: TauPrior | None) -> GivenTau:
    row = np.ones(1)
    if method.name == "integrated" and (posterior := given_tau(estimate, row)[0]):
        return posterior
    mean, error = estimate.contrast(row[None])
    return GivenTau.without_tau(mean.item(), error.item() ** 2, prior)
