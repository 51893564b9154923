"""From a draft to a plan, or to one error that names all that is wrong with it."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ...effect_sizes.measures import MEASURES
from ...exceptions import DataError, collected_warnings
from ...limits import MAX_MB
from ...messages import Message, Option, Words
from ..checks import check_request
from ..options import declared
from ..request import Request
from ..routes import route_of
from .keys import OutcomeKeys, RiskOfBiasKeys, key_of
from .plan import Draft, Outcome, Plan, Task, Written
from .problems import Place, Problems
from .risk_of_bias import RiskOfBias, read_risk_of_bias
from .sheets import Sheets, unmet_conditions
from .tables import UNREAD, TableReader, handed_down

_TOP = Place()
_DEFAULTS = {"shared_control": "merge", "natural": True}
_KEYS = [row.name for row in declared(OutcomeKeys)]
_SOURCE = ("file", "formula")
# These are no options of a request.
_APART = (*_KEYS, "title", "file", "arms", "sensitivity", "outcome", "risk_of_bias", UNREAD)
# A sensitivity analysis with another model does not take these over.
_OF_THE_MODEL = ("penalty", "lam", "tau2", "method", "prediction")
# Nor does any take these.
_OF_THE_MAIN = (
    "by",
    "order",
    "test",
    "alternative",
    "tau_prior",
    "coef_prior",
    "means",
    "at",
    "average",
)


def checked(draft: Draft) -> Plan:
    """Nothing is fitted here."""
    # Each outcome gives its own warnings when it is run.
    with collected_warnings():
        return _Checker(draft).plan()


def _options(values: Written) -> Written:
    return {name: value for name, value in values.items() if name not in _APART}


def _spelt(values: Written) -> Written:
    return {key_of(name): value for name, value in values.items()}


class _Checker:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.problems = Problems(draft.source.name if draft.source else "The plan", draft.text)
        self.reader = TableReader(self.problems, draft.folder)
        self.sheets = Sheets(self.problems)
        self.top = self.reader.read(
            draft.written,
            _TOP,
            (Request, OutcomeKeys),
            (*_SOURCE, "sensitivity", "outcome", "risk_of_bias"),
        )
        self._read_sensitivity(self.top, _TOP)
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
        read = [self._outcome(table, j) for j, table in enumerate(tables)]
        outcomes = [outcome for _, outcome in read if outcome is not None]
        self._check_names([values for values, _ in read])
        for condition, error in self.shared_conditions.items():
            if error is not None:
                self.problems.add(_TOP, condition, error.message)
        risk_of_bias = self._risk_of_bias() if "risk_of_bias" in self.top else None
        self.problems.refuse()
        if risk_of_bias is not None:
            studies = dict.fromkeys(name for own in outcomes for name in own.studies.values())
            risk_of_bias = risk_of_bias.compared_with(studies, [own.name for own in outcomes])
        written = self._written(
            {**self.top, "shared_control": self.top.get("shared_control", "merge")}
        )
        written["outcome"] = [self._written(values) for values, _ in read]
        title = self.top.get("title") or "Review"
        return Plan(title, outcomes, risk_of_bias, written, self.draft.source, self.draft.notes)

    def _written(self, values: Written) -> Written:
        written = _spelt(values)
        if "sensitivity" in values:
            written["sensitivity"] = {
                name: _spelt(own) for name, own in values["sensitivity"].items()
            }
        return written

    def _check_names(self, outcomes: list[Written]) -> None:
        names = [values.get("name") for values in outcomes]
        for j, name in enumerate(names):
            if name and name in names[:j]:
                self.problems.add(
                    _place(j, name),
                    "name",
                    f"Outcome {names.index(name) + 1} has this name too. Give each its own.",
                )

    def _read_sensitivity(self, values: Written, place: Place) -> None:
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
            str(name): self.reader.read(table, _within(place, name), (Request,), _SOURCE)
            for name, table in tables.items()
        }

    def _outcome(self, table: object, position: int) -> tuple[Written, Outcome | None]:
        place = _place(position, table.get("name") if isinstance(table, Mapping) else None)
        own = self.reader.read(table, place, (Request, OutcomeKeys), (*_SOURCE, "sensitivity"))
        self._read_sensitivity(own, place)
        values = {name: value for name, value in (self.top | own).items() if value is not False}
        name = str(own.get("name") or "").strip()
        if not name and UNREAD not in own:
            self.problems.add(
                place, "", "It has no name. Give it one, as in ", Option("name", "Death"), "."
            )
        if "title" in own:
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
            return own, None
        if "sheet" not in values and (
            sheet := self.sheets.titled(file, name, values.get("max_mb", MAX_MB))
        ):
            own["sheet"] = sheet
        options, inherited = handed_down(_DEFAULTS | _options(self.top), _options(own))
        arms = values.get("arms")
        if arms and _has_two_arms(options) and options.get("model") != "network":
            options["arms"] = arms
        main = self._task(
            Task(file, Request(**options), inherited), place, UNREAD not in values, self.top
        )
        notes: list[Words] = []
        if self.top.get("penalty") and "penalty" not in options | own:
            unused = Option("penalty", self.top["penalty"])
            notes.append(Message(unused, " at the top of the plan does not apply here."))
        sensitivity = {}
        for title, changes in values.get("sensitivity", {}).items():
            task = variant(main, changes)
            shared = "sensitivity" not in own
            if shared and (refusal := _refusal(task.request)):
                notes.append(
                    Message(f"The sensitivity analysis {title!r} does not apply. ", refusal)
                )
                continue
            whole = UNREAD not in values and UNREAD not in changes
            sensitivity[title] = self._task(
                task, _within(place, title), whole, changes if shared else {}, main
            )
        return own, Outcome(
            name, keys, arms and tuple(arms), main, sensitivity, _studies(main), notes
        )

    def _task(
        self, task: Task, place: Place, whole: bool, shared: Written, main: Task | None = None
    ) -> Task:
        """Check a task, and drop the `shared` conditions that leave out rows which it lacks."""
        request = task.request
        # What a sensitivity analysis has from its outcome is named there.
        with self.problems.only_new(main is not None):
            refusal = _refusal(request) if whole else None
            if refusal:
                self.problems.add(place, "", refusal)
            try:
                table = self.sheets.table(task.file, request, place)
            except DataError:
                return task
            if table is None:
                return task
            self.sheets.check_columns(table, request, place, whole and not refusal)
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
        return replace(task, request=request)

    def _risk_of_bias(self) -> RiskOfBias | None:
        place = Place("[risk-of-bias]", "risk-of-bias")
        own = self.reader.read(self.top["risk_of_bias"], place, (RiskOfBiasKeys,), ("file",))
        self.top["risk_of_bias"] = _spelt(own)
        file: Path | None = own.get("file") or self.top.get("file")
        if file is None:
            self.problems.add(place, "", "It has no file. Name one here or at the top.")
            return None
        keys = RiskOfBiasKeys(
            **{k: v for k, v in own.items() if k not in ("file", UNREAD) and v is not False}
        )
        with self.problems.at(place):
            if (table := self.sheets.table(file, keys, place)) is None:
                return None
            if not keys.labels and self.top.get("labels"):
                keys = replace(keys, labels=table.header(self.top["labels"]))
            return read_risk_of_bias(table, keys)
        return None


def variant(main: Task, changes: Written) -> Task:
    """An outcome's analysis with some options changed."""
    request = main.request
    dropped = {*_OF_THE_MAIN, "arms"}
    if changes.get("model", request.model) != request.model or "penalty" in changes:
        dropped |= set(_OF_THE_MODEL)
    above = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in vars(request).items()
        if value is not None and name not in dropped
    }
    options, inherited = handed_down(above, _options(changes))
    return Task(changes.get("file", main.file), Request(**options), inherited)


def _place(position: int, name: object) -> Place:
    return Place(f"Outcome {position + 1}" + (f" ({name})" if name else ""), "outcome", position)


def _within(place: Place, analysis: object) -> Place:
    return place._replace(name=f"{place.name}, sensitivity analysis {str(analysis)!r}")


def _has_two_arms(options: Written) -> bool:
    inputs = MEASURES[options["measure"]].columns if "measure" in options else []
    return {"events2", "mean2"} & set(inputs) != set() and "r" not in inputs


def _refusal(request: Request) -> Message | None:
    try:
        check_request(request)
    except DataError as error:
        return error.message
    return None


def _studies(task: Task) -> dict[int, str]:
    with contextlib.suppress(DataError, OSError):
        sheet = route_of(task.request).read(task.file, task.request)
        if sheet.label is not None:
            return dict(zip(sheet.table.rows.tolist(), map(str, sheet.data.index), strict=True))
    return {}
