"""Decide from an outcome's data what can be pooled, and fit that."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field, replace

from ...analysis.finished_fit import FitWithInference
from ...analysis.run import applicable_rows
from ...choices import Status
from ...exceptions import DataError, NoVarianceError
from ...family import DEFAULT_MODEL, StandIn
from ...inputs.counts import NoEstimateError
from ...inputs.identity import study_in
from ...inputs.studies import TooFewError
from ...messages import Option, Words
from ...record import Record, add_notes, recording
from ...request import Request
from ...results.base import MetaRegressionResults
from ...results.presentation import Presentation
from ...results.protocols.fit import Fit
from ...sheets import exports, routes
from ...sheets.fitting import PreparedSheet, fit_prepared, has_no_events, prepare
from ...sheets.sheet import Sheet
from ...sheets.trials import Trials
from ..plans.approaches import with_rules_for_studies
from ..plans.plan import PlannedAnalysis, PlanTable
from ..plans.variants import variant
from . import stand_ins
from .limits import has_limits, with_method
from .study_effects import StudyEffects

ONE_STUDY = "There is one study, so this is its own result, and nothing is pooled."
_ONE_ESTIMABLE = "Only one study is estimable, so this is its own result, and nothing is pooled."
NO_EVENTS = "There were no events in either arm of any study, so the effect is not estimable."
_NO_EFFECT = "No study has the data for an effect, so it is not estimable."
_NO_TOTAL = "The studies are shown without a total, and are not pooled."
# Below this p-value of Cochran's Q, the effect is not taken to be common.
_HETEROGENEOUS = 0.1
_TOO_LITTLE = (TooFewError, NoVarianceError, NoEstimateError)


@dataclass(frozen=True)
class PooledRows:
    """Some rows of an outcome, with their fit or the reason that they have none.

    Attributes
    ----------
    request : Request
        What was run, which may differ from what was asked. The `notes` say why.
    sheet : Sheet
        The rows as they were read.
    studies : StudyEffects or None
        Their own effects, unless only the model can tell them.
    finished : FitWithInference or None
        None unless the status is "pooled" or "single".
    fell_back : bool
        Whether another model took the place of one that had too few events.
    """

    status: Status
    request: Request
    sheet: Sheet
    studies: StudyEffects | None
    finished: FitWithInference | None = None
    notes: list[Words] = field(default_factory=list)
    fell_back: bool = False

    @property
    def fit(self) -> Fit | None:
        """The facts of the fit, if there is one."""
        return Fit(self.finished.results) if self.finished else None

    @property
    def presentation(self) -> Presentation:
        """The scale and the arms of all the rows, also of those that the fit leaves out."""
        shown = self.studies or self.fit
        assert shown is not None
        return shown.presentation

    @property
    def trial_of_each_row(self) -> list[str] | None:
        """For the rows that went into a plain fit, a name for each trial; None if none has two."""
        if self.studies is None or not self.is_plain or not self.sheet.identities.may_repeat:
            return None
        numbers = Trials.of(self.sheet, self.request).trial_by_row
        sheet = self.studies.sheet
        trials = [numbers.get(row, -row) for row in sheet.table.rows.tolist()]
        names: dict[int, str] = {}
        for trial, label, row in zip(trials, sheet.data.index, sheet.table.rows, strict=True):
            if trial not in names:
                name = study_in(str(label)) if trials.count(trial) > 1 else str(label)
                names[trial] = f"{name} (row {row})" if name in names.values() else name
        return [names[trial] for trial in trials] if len(names) < len(trials) else None

    @property
    def is_plain(self) -> bool:
        """Whether the rows are independent studies, and have one pooled effect or none."""
        request = self.request
        return (
            self.studies is not None
            and request.family.review.pools_studies
            and not request.cluster
            and not (self.fit and self.fit.has_moderators)
        )


def pool(task: PlannedAnalysis, has_total: bool = True) -> PooledRows:
    """Return the task's rows, pooled if they can be. Its notes join the open record."""
    add_notes(task.record)
    sheet = task.rows()
    if not has_total and task.request.shared_control:
        # Each row is shown as it stands.
        task = replace(task, request=replace(task.request, shared_control="keep"))
    whole = applicable_rows(sheet, subgroups=False)
    # Subgroups keep the arms of a trial apart, but not if they have rows of their own.
    if task.request.by is None or len(whole.data) < len(sheet.data):
        whole = whole.without("by")
    return pool_rows(task, whole if task.request.order else whole.without("order"), has_total)


def pool_rows(task: PlannedAnalysis, sheet: Sheet, has_total: bool = True) -> PooledRows:
    """Pool a sheet's rows as the task asks, or by a simpler model if they are too few or sparse."""
    request = with_rules_for_studies(task.request, task.approach)
    with sheet.advising():
        if request.family.sheet.fit is not None:
            return _by_its_own_route(task, request, sheet)
        if _has_no_usable_row(sheet, request, task.approach == "published"):
            studies = StudyEffects.not_estimable(sheet, request)
            return PooledRows("not estimable", request, sheet, studies, notes=[_NO_EFFECT])
        return _by_estimable_studies(_PreparedRows.of(task, sheet), has_total)


def _by_its_own_route(task: PlannedAnalysis, request: Request, sheet: Sheet) -> PooledRows:
    """Pool rows that are not studies, such as the arms of a network."""
    choice = StandIn({})
    if stand_ins.leaves_the_choice(task) and request.family.review.takes_empirical_prior:
        choice = stand_ins.with_empirical_prior(sheet, request)
    request = replace(request, **choice.changes)
    attempts = [StandIn({}), *request.family.review.simpler]
    for other in attempts:
        simpler = request.changed(**other.changes)
        try:
            with recording() as caught:
                results = routes.fit(sheet, simpler)
            break
        except TooFewError:
            if other is attempts[-1]:
                raise
    add_notes(caught)
    pooling = _finished("pooled", task, simpler, sheet, None, results)
    return replace(pooling, notes=[*choice.notes, *other.notes, *pooling.notes])


def _has_no_usable_row(sheet: Sheet, request: Request, as_published: bool) -> bool:
    """Whether RevMan can estimate no row of an export, and we cannot estimate all of them."""
    table = sheet.table
    if not table.known or not exports.unusable_rows(table, request.measure).all():
        return False
    if request.measure is None and sheet.headers.get("se") != table.header("GIV SE"):
        return False
    return as_published or bool(exports.unusable_rows(table, request.measure, True).any())


@dataclass(frozen=True)
class _PreparedRows:
    """A sheet that is prepared for one analysis. `record` is what that did to the data."""

    task: PlannedAnalysis
    request: Request
    sheet: Sheet
    prepared: PreparedSheet
    studies: StudyEffects | None
    record: Record

    @classmethod
    def of(cls, task: PlannedAnalysis, sheet: Sheet) -> _PreparedRows:
        request = with_rules_for_studies(task.request, task.approach)
        with recording() as record:
            prepared = prepare(sheet, request)
        return cls(
            task, request, sheet, prepared, StudyEffects.of(prepared, request), Record(record)
        )

    def under(self, changes: PlanTable) -> _PreparedRows:
        """Return these rows for another model or estimator."""
        asked = self.task.request
        task = variant(self.task, changes)
        kept = replace(task.request, arms=asked.arms, by=asked.by, order=asked.order)
        return self.asking(replace(task, request=kept))

    def asking(self, task: PlannedAnalysis) -> _PreparedRows:
        """Return these rows for another analysis, prepared anew for another model or measure."""
        old, new = self.task.request, task.request
        before, after = (
            (request.family.name, request.measure, request.cluster) for request in (old, new)
        )
        # RevMan's rules change the studies' own effects too.
        if before != after or new.family.sheet.revman_models:
            return _PreparedRows.of(task, self.sheet)
        return replace(self, task=task, request=with_rules_for_studies(new, task.approach))

    def unpooled(self, status: Status, note: str) -> PooledRows:
        add_notes(self.record)
        return PooledRows(status, self.request, self.sheet, self.studies, notes=[note])

    def pooled(self, status: Status, *notes: Words, need_limits: bool = False) -> PooledRows:
        """Fit the rows. A fit that fails adds nothing to the record."""
        with recording() as caught:
            results = fit_prepared(self.prepared, self.request)
            if need_limits and not has_limits(Fit(results)):
                raise NoEstimateError("The estimate has no finite confidence interval.")
        add_notes([*self.record, *caught])
        pooling = _finished(status, self.task, self.request, self.sheet, self.studies, results)
        return replace(pooling, notes=[*notes, *pooling.notes])


def _finished(
    status: Status,
    task: PlannedAnalysis,
    request: Request,
    sheet: Sheet,
    studies: StudyEffects | None,
    results: MetaRegressionResults,
) -> PooledRows:
    request, notes = with_method(results, request, "method" in task.inherited)
    return PooledRows(status, request, sheet, studies, FitWithInference.of(results, request), notes)


def _by_estimable_studies(rows: _PreparedRows, has_total: bool) -> PooledRows:
    count = len(rows.prepared.sheet.data)
    estimable = count if rows.studies is None else int(rows.studies.estimable.sum())
    if not estimable:
        no_events = has_no_events(rows.prepared.sheet, rows.request)
        return rows.unpooled("not estimable", NO_EVENTS if no_events else _NO_EFFECT)
    if estimable == 1 < count and rows.request.family.review.may_lack_limits:
        # Its stand-in, Mantel-Haenszel, may need no correction, where the study's own effect does.
        pooling = _several(rows)
        return replace(pooling, status="single", notes=[_ONE_ESTIMABLE, *pooling.notes])
    if estimable == 1:
        return _single(rows, ONE_STUDY if count == 1 else _ONE_ESTIMABLE)
    if has_total:
        return _empirically(rows) if stand_ins.leaves_the_choice(rows.task) else _several(rows)
    if rows.studies is None:
        raise DataError(
            Option("pool", "none"),
            " shows the studies' own effects, so it needs a ",
            Option("measure"),
            ", or a column of effects with their variances.",
        )
    return rows.unpooled("not pooled", _NO_TOTAL)


def _single(rows: _PreparedRows, note: str) -> PooledRows:
    """Fit one study: by the planned model if that can, and else as a common effect."""
    request = rows.request
    if request.family.review.serves_one_study or (
        request.penalty == "fixed" and not request.cluster
    ):
        try:
            return rows.pooled("single", note)
        except _TOO_LITTLE:
            pass
    dependence = dict.fromkeys((*request.family.chosen_by, "cluster", "cov_type", "weights"), False)
    return rows.under({"model": DEFAULT_MODEL, "penalty": "fixed", **dependence}).pooled(
        "single", note
    )


def _empirically(rows: _PreparedRows) -> PooledRows:
    """The first model that suits the counts and has a result; else the one that was asked for."""
    sheet = rows.prepared.sheet
    task = rows.task
    prior = stand_ins.with_empirical_prior(sheet, rows.request)

    def changed(stand_in: StandIn) -> _PreparedRows:
        return rows.asking(replace(task, request=replace(task.request, **stand_in.changes)))

    for other in stand_ins.for_sparse_counts(task, sheet, prior) if rows.prepared.is_sparse else ():
        with contextlib.suppress(DataError):
            with recording() as caught:
                counts = changed(other)
                need_limits = counts.request.family.review.may_lack_limits
                pooling = counts.pooled("pooled", *other.notes, need_limits=need_limits)
            assert pooling.finished is not None
            if not (other.needs_homogeneity and pooling.finished.results.q_pvalue < _HETEROGENEOUS):
                add_notes(caught)
                return pooling
    pooling = _several(changed(prior))
    return pooling if pooling.fell_back else replace(pooling, notes=[*prior.notes, *pooling.notes])


def _several(rows: _PreparedRows) -> PooledRows:
    """Fit several studies, or a stand-in if the events are too few, which only a fit can tell."""
    fallbacks = stand_ins.offered("too few events", rows.request, rows.sheet)
    need_limits = bool(fallbacks) and rows.request.family.sheet.takes_raw_data
    try:
        return rows.pooled("pooled", need_limits=need_limits)
    except _TOO_LITTLE:
        for changes, notes, _ in fallbacks:
            try:
                return replace(rows.under(changes).pooled("pooled", *notes), fell_back=True)
            except DataError:
                continue
        # A one-sided interval is better than none.
        if need_limits:
            return rows.pooled("pooled")
        raise
