"""From a draft to a plan, or to one error that names all that is wrong with it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ...analysis.checks import check_request
from ...choices import Approach
from ...effect_sizes.measures import has_two_arms
from ...exceptions import DataError, attempt, whole_lists
from ...family import DEFAULT_MODEL, FAMILIES
from ...limits import MAX_MB
from ...messages import Message, Option, Words
from ...options import declared
from ...progress import counted, working
from ...reading.table import CellTable
from ...record import Record, recording
from ...request import ReadingOptions, Request, all_options
from ...sheets import routes
from ...sheets.conditions import matching, read_conditions
from ...sheets.sheet import Sheet
from ...validation import choose
from .approaches import APPROACHES, defaults_under
from .characteristics import read_characteristics
from .flow import read_flow
from .keys import OutcomeKeys, RiskOfBiasKeys, as_plan_keys, key_of
from .plan import Draft, Outcome, Plan, PlannedAnalysis, PlanTable
from .problems import Place, Problems
from .risk_of_bias import RiskOfBias, read_risk_of_bias, risk_of_bias_in_rows
from .sheets import Sheets, numbering_of_rows, unmet_conditions
from .subtotals import (
    NO_TOTAL,
    SCORES_APART,
    keys_by_kind_of_score,
    keys_of_subtotals,
    why_no_total,
)
from .tables import SIDE_TABLES, UNREAD, TableReader, handed_down, options_in
from .variants import variant

Side = TypeVar("Side")
_TOP = Place()
_KEYS = [row.name for row in declared(OutcomeKeys)]
_SOURCE = ("file", "formula")
_NO_METHOD = (
    "None of RevMan's methods gives the export's estimates and weights, so what was published "
    "cannot be told. This is the result under the reference approach."
)
_NOT_FROM_THE_SOURCE = (
    "The plan does not say how this outcome was published, so it has the reference approach."
)
_INFERRED = (
    "The source does not state how its analyses were pooled. Their measures, levels, totals and "
    "methods were inferred from the studies' own estimates and weights. Weights cannot show "
    "Knapp-Hartung intervals, so Wald intervals are assumed."
)


def checked(draft: Draft, approach: Approach | None = None) -> Plan:
    """Read each outcome's rows, and fit nothing. `approach` takes the place of the draft's."""
    if approach is not None:
        chosen = {"approach": choose("approach", approach, APPROACHES)}
        draft = replace(draft, written=draft.written | chosen)
    # Each outcome gives its own warnings when it is run.
    with recording(), working("reading"):
        return _Checker(draft).plan()


def _spelt(values: PlanTable) -> PlanTable:
    return {key_of(name): value for name, value in values.items()}


class _Checker:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.notes = list(draft.notes)
        self.problems = Problems(draft.source.name if draft.source else "The plan", draft.text)
        self.reader = TableReader(self.problems, draft.folder)
        self.sheets = Sheets(self.problems, draft.files)
        self.top = self.reader.read(
            draft.written,
            _TOP,
            [*all_options(), *declared(OutcomeKeys)],
            (*_SOURCE, "sensitivity", "outcome", *SIDE_TABLES),
        )
        self._read_sensitivity(self.top, _TOP)
        self.states_approach = bool(self.top.get("approach"))
        self.top["approach"] = self.top.get("approach") or "reference"
        # For a condition at the top that leaves rows out: the error, until an outcome has them.
        self.shared_conditions: dict[str, DataError | None] = {}

    def plan(self) -> Plan:
        tables = self.top.pop("outcome", None)
        if not isinstance(tables, list | tuple) or not tables:
            self.problems.add(
                _TOP,
                "outcome",
                "There is no outcome. Start each with [[outcome]], in double brackets.",
            )
            tables = []
        if "name" in self.top:
            self.problems.add(_TOP, "name", "name belongs to an outcome. The review has a title.")
        read = [self._outcome(table, j) for j, table in enumerate(counted(tables, "outcome"))]
        outcomes = [
            part
            for position, (outcome_keys, outcome) in enumerate(read)
            if outcome is not None
            for part in self._whole_or_subtotals(outcome, outcome_keys, position)
        ]
        self._check_names([values for values, _ in read])
        for condition, error in self.shared_conditions.items():
            if error is not None:
                self.problems.add(_TOP, condition, error.message)
        self._check_published([values for values, _ in read])
        risk_of_bias = self._risk_of_bias(outcomes) if "risk_of_bias" in self.top else None
        studies = self._side_table("studies", read_characteristics)
        flow = self._side_table("flow", read_flow)
        self.problems.refuse()
        if self.top["approach"] != "published":
            self.top.setdefault("shared_control", "merge")
        written = self._written(self.top)
        written["outcome"] = [self._written(values) for values, _ in read]
        notes = [*self.notes, *(flow.notes if flow else ())]
        cautions = list(self.draft.cautions)
        if any(
            outcome.main.approach == "published" and outcome.keys.published_from == "weights"
            for outcome in outcomes
        ):
            cautions.insert(0, _INFERRED)
        notes = [*cautions, *notes]
        title = self.top.get("title") or "Review"
        return Plan(
            title,
            outcomes,
            risk_of_bias,
            written,
            self.draft.source,
            notes,
            self.states_approach,
            studies,
            flow,
            cautions,
        )

    def _written(self, values: PlanTable) -> PlanTable:
        written = _spelt(values)
        if "published" in values:
            written["published"] = _spelt(values["published"])
        if "sensitivity" in values:
            written["sensitivity"] = {
                name: _spelt(changes) for name, changes in values["sensitivity"].items()
            }
        return written

    def _check_published(self, outcomes: list[PlanTable]) -> None:
        wanted = any((self.top | keys)["approach"] == "published" for keys in outcomes)
        if wanted and not any(keys.keys() & {"analysis", "published"} for keys in outcomes):
            self.problems.add(
                _TOP,
                "approach",
                "The approach published repeats the analyses of a Cochrane download or export, and "
                "this source does not say what they were. Run that file itself, or choose another "
                "approach.",
            )

    def _check_names(self, outcomes: list[PlanTable]) -> None:
        names = [values.get("name") for values in outcomes]
        for j, name in enumerate(names):
            if name and name in names[:j]:
                self.problems.add(
                    _place(j, name),
                    "name",
                    f"Outcome {names.index(name) + 1} has this name too. Give each its own.",
                )

    def _read_sensitivity(self, values: PlanTable, place: Place) -> None:
        if (tables := values.get("sensitivity")) is None:
            return
        if not isinstance(tables, Mapping):
            if tables is not False:
                self.problems.add(
                    place,
                    "sensitivity",
                    'sensitivity takes a name and keys for each analysis, as in { "Common effect" '
                    '= { penalty = "fixed" } }.',
                )
            tables = {}
        values["sensitivity"] = {
            str(name): self.reader.read(table, _within(place, name), all_options(), _SOURCE)
            for name, table in tables.items()
        }

    def _outcome(self, table: object, position: int) -> tuple[PlanTable, Outcome | None]:
        place = _place(position, table.get("name") if isinstance(table, Mapping) else None)
        others = (*_SOURCE, "sensitivity", "published")
        outcome_keys = self.reader.read(
            table, place, [*all_options(), *declared(OutcomeKeys)], others
        )
        self._read_sensitivity(outcome_keys, place)
        if outcome_keys.get("published"):
            outcome_keys["published"] = self.reader.read(
                outcome_keys["published"], place, all_options(), ()
            )
        else:
            outcome_keys.pop("published", None)
        values = {
            name: value
            for name, value in (self.top | outcome_keys).items()
            if value is not False or name == "in_summary"
        }
        name = str(outcome_keys.get("name") or "").strip()
        if not name and UNREAD not in outcome_keys:
            self.problems.add(
                place, "", "It has no name. Give it one, as in ", Option("name", "Death"), "."
            )
        if "title" in outcome_keys:
            self.problems.add(
                place, "title", "title is for the whole review. An outcome has a name."
            )
        keys = OutcomeKeys()
        with self.problems.at(place):
            keys = OutcomeKeys(**{key: values[key] for key in _KEYS if key in values})
        if (file := values.get("file")) is None:
            if UNREAD not in values:
                self.problems.add(
                    place,
                    "",
                    "It has no file. Name one here or at the top, as in ",
                    Option("file", "trials.xlsx"),
                    ".",
                )
            return outcome_keys, None
        approach: Approach = keys.approach or "reference"
        if keys.data == "none":
            return outcome_keys, Outcome(
                name, keys, None, PlannedAnalysis(file, Request(), approach)
            )
        if "sheet" not in values and (
            sheet := self.sheets.titled(file, name, values.get("max_mb", MAX_MB))
        ):
            outcome_keys["sheet"] = sheet
        notes: list[Words] = []
        if approach == "published" and "published" not in outcome_keys and _may_pool(keys):
            approach = "reference"
            notes.append(_NO_METHOD if keys.analysis else _NOT_FROM_THE_SOURCE)
        main = self._unread_task(file, outcome_keys, approach)
        if keys.data == "text":
            return outcome_keys, Outcome(name, keys, None, main, reports=self._reports(main, place))
        main = self._task(main, place, UNREAD not in values, self.top)
        if (
            self.top.get("penalty")
            and "penalty" not in outcome_keys
            and main.request.penalty is None
        ):
            unused = Option("penalty", self.top["penalty"])
            notes.append(Message(unused, " at the top of the plan does not apply here."))
        alternatives = {
            other: _with_rows_of(main, self._unread_task(file, outcome_keys, other))
            for other in APPROACHES
            if other != approach and (other != "published" or "published" in outcome_keys)
        }
        sensitivity = {}
        for title, changes in values.get("sensitivity", {}).items():
            task = variant(main, changes)
            shared = "sensitivity" not in outcome_keys
            if shared and (refusal := _refusal(task.request)):
                notes.append(
                    Message(f"The sensitivity analysis {title!r} does not apply. ", refusal)
                )
                continue
            whole = UNREAD not in values and UNREAD not in changes
            sensitivity[title] = self._task(
                task, _within(place, title), whole, changes if shared else {}, main
            )
        notes.extend(f"Not included: {entry}." for entry in keys.left_out or ())
        arms = values.get("arms")
        return outcome_keys, Outcome(
            name, keys, arms and tuple(arms), main, alternatives, sensitivity, notes
        )

    def _whole_or_subtotals(
        self, outcome: Outcome, outcome_keys: PlanTable, position: int
    ) -> list[Outcome]:
        """Return the outcome; or one for each subgroup, if a total would count people twice."""
        reason = None
        apart = []
        # A fault in the data is left for the outcome to report.
        with contextlib.suppress(DataError):
            apart = keys_by_kind_of_score(outcome, outcome_keys)
            reason = why_no_total(outcome)
        if apart and not self.problems.found:
            return [
                replace(part, notes=[SCORES_APART, *part.notes], whole=outcome.name)
                for keys in apart
                if (kind := self._outcome(keys, position)[1]) is not None
                for part in self._whole_or_subtotals(kind, keys, position)
            ]
        if reason is None or self.problems.found:
            return [outcome]
        self.notes.append(as_plan_keys(reason))
        parts = (
            self._outcome(keys, position)[1] for keys in keys_of_subtotals(outcome, outcome_keys)
        )
        return [
            replace(part, notes=[NO_TOTAL, *part.notes], whole=outcome.name)
            for part in parts
            if part is not None
        ]

    def _unread_task(
        self, file: Path, outcome_keys: PlanTable, approach: Approach
    ) -> PlannedAnalysis:
        """Return the analysis that the `outcome_keys` ask for under an approach."""
        published = options_in(outcome_keys.get("published", {}))
        above = defaults_under(approach, options_in(self.top), options_in(outcome_keys), published)
        options, inherited = handed_down(above, options_in(outcome_keys))
        if options.get("scale_direction") and (better := (self.top | outcome_keys).get("better")):
            options.setdefault("pooled_direction", better)
        arms = (self.top | outcome_keys).get("arms")
        refused = FAMILIES[options.get("model", DEFAULT_MODEL)].sheet.refuses
        if arms and has_two_arms(options.get("measure")) and "arms" not in refused:
            options["arms"] = arms
        return PlannedAnalysis(
            file, Request.of(**options), approach, inherited, names_model="model" in options
        )

    def _task(
        self,
        task: PlannedAnalysis,
        place: Place,
        whole: bool,
        shared: PlanTable,
        main: PlannedAnalysis | None = None,
    ) -> PlannedAnalysis:
        """Check a task and read its rows.

        The `shared` conditions that leave out rows which it lacks are dropped.
        """
        request = task.request
        # What a sensitivity analysis has from its outcome is named there.
        with self.problems.only_new(main is not None), recording() as record:
            refusal = _refusal(request) if whole else None
            if refusal:
                self.problems.add(place, "", refusal)
            found_table = attempt(lambda: self.sheets.find(task.file, request, place))
            if found_table is None or isinstance(found_table, Message):
                return replace(task, sheet=found_table or Message())
            self.sheets.check_columns(found_table.table, request, place, whole and not refusal)
            request = self._with_met_conditions(request, found_table.table, place, shared)
            with whole_lists():
                sheet = attempt(lambda: routes.read(found_table, request))
            if isinstance(sheet, Message):
                sheet = Message(sheet, numbering_of_rows(request))
        return replace(task, request=request, sheet=sheet, record=Record(record))

    def _with_met_conditions(
        self, request: Request, table: CellTable, place: Place, shared: PlanTable
    ) -> Request:
        unmet = unmet_conditions(table, request)
        optional = [c for c in shared.get("where") or () if "!=" in c and c in request.where]
        for condition in optional:
            error = unmet.pop(condition, None)
            if error is None or condition not in self.shared_conditions:
                self.shared_conditions[condition] = error
            if error is not None:
                request = replace(request, where=[c for c in request.where if c != condition])
        for condition, error in unmet.items():
            self.problems.add(place, condition, error.message)
        return request

    def _reports(self, task: PlannedAnalysis, place: Place) -> CellTable | None:
        """Return the rows of an outcome whose results are words."""
        with self.problems.at(place):
            if found_table := self.sheets.find(task.file, task.request, place):
                conditions = read_conditions(task.request, found_table.table.columns)
                return found_table.table.take(matching(found_table.table, conditions))
        return None

    def _side_table(self, key: str, read: Callable[[CellTable], Side]) -> Side | None:
        """Return what `read` makes of the sheet that the plan names under this key, if it does."""
        if key not in self.top:
            return None
        place = Place(f"[{key}]", key)
        written = self.reader.read(self.top[key], place, declared(ReadingOptions), ("file",))
        self.top[key] = _spelt(written)
        if (file := written.get("file") or self.top.get("file")) is None:
            self.problems.add(place, "", "It has no file. Name one here or at the top.")
            return None
        given = {k: v for k, v in written.items() if k not in ("file", UNREAD) and v is not False}
        # The rows are words, so none is taken for a total.
        options = ReadingOptions(**{"totals": "keep", **given})
        with self.problems.at(place):
            if found_table := self.sheets.find(file, options, place):
                return read(found_table.table)
        return None

    def _risk_of_bias(self, outcomes: list[Outcome]) -> RiskOfBias | None:
        place = Place("[risk-of-bias]", "risk-of-bias")
        written = self.reader.read(
            self.top["risk_of_bias"], place, declared(RiskOfBiasKeys), ("file",)
        )
        self.top["risk_of_bias"] = _spelt(written)
        keys = RiskOfBiasKeys(
            **{k: v for k, v in written.items() if k not in ("file", UNREAD) and v is not False}
        )
        read = [o for o in outcomes if isinstance(o.main.sheet, Sheet)]
        if keys.in_rows:
            sheets = [(o.whole or o.name, o.main.rows()) for o in read]
            numbers = {o.name: o.keys.analysis for o in outcomes if o.keys.analysis}
            with self.problems.at(place):
                return risk_of_bias_in_rows(sheets, numbers, keys)
            return None
        file: Path | None = written.get("file") or self.top.get("file")
        if file is None:
            self.problems.add(place, "", "It has no file. Name one here or at the top.")
            return None
        with self.problems.at(place):
            with recording() as record:
                if (found_table := self.sheets.find(file, keys, place)) is None:
                    return None
                table = found_table.every_study()
            if not keys.labels and self.top.get("labels"):
                keys = replace(keys, labels=table.header(self.top["labels"]))
            names = [name for o in outcomes for name in (o.whole, o.name) if name]
            judged = read_risk_of_bias(table, keys, Record(record))
            return judged.compared_with([o.main.rows() for o in read], names)
        return None


def _may_pool(keys: OutcomeKeys) -> bool:
    return keys.pool != "none" and keys.data != "text"


def _with_rows_of(main: PlannedAnalysis, task: PlannedAnalysis) -> PlannedAnalysis:
    request = replace(task.request, where=main.request.where, by=None, order=None)
    return replace(task, request=request, sheet=main.sheet, record=main.record)


def _place(position: int, name: object) -> Place:
    return Place(f"Outcome {position + 1}" + (f" ({name})" if name else ""), "outcome", position)


def _within(place: Place, analysis: object) -> Place:
    return place._replace(name=f"{place.name}, sensitivity analysis {str(analysis)!r}")


def _refusal(request: Request) -> Message | None:
    try:
        check_request(request)
    except DataError as error:
        return error.message
    return None
