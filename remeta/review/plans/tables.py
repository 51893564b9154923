"""Read the keys of one table of a plan, and hand its options down to the tables below."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from ...analysis.checks import idle_options
from ...effect_sizes.measures import MEASURES
from ...exceptions import DataError, nearest, suggest
from ...messages import Option
from ...options import DeclaredOption, declared
from ...request import Request, plot_options, table_file_options
from ...validation import choose
from .keys import OutcomeKeys, key_of
from .plan import PlanTable
from .problems import Place, Problems
from .toml import BACKSLASH, SWITCH

# What a table cannot be checked without. It stands for a value that was refused.
UNREAD = "unread"
# The tables of a plan that name a sheet about the whole review.
SIDE_TABLES = ("risk_of_bias", "studies", "flow")
# These keys are no options of a request.
_APART = {
    *(row.name for row in declared(OutcomeKeys)),
    *("title", "file", "arms", "sensitivity", "published", "outcome", *SIDE_TABLES, UNREAD),
}


def _of_one_analysis() -> set[str]:
    """Return the options that a plan refuses, because a review writes its own files."""
    return {*plot_options(), *table_file_options(), "report", "format", "coverage_reps"}


def _is_plain(value: object) -> bool:
    if isinstance(value, Mapping):
        return all(isinstance(key, str) and _is_plain(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str | numbers.Real)


class TableReader:
    """Turns tables into values by their names in Python. Paths start at `folder`."""

    def __init__(self, problems: Problems, folder: Path) -> None:
        self.problems = problems
        self.folder = folder

    def read(
        self,
        table: object,
        place: Place,
        options: Iterable[DeclaredOption],
        others: Collection[str],
    ) -> PlanTable:
        """Return the values of these `options`, checked, and those of the `others` as they are."""
        if not isinstance(table, Mapping):
            self.problems.add(place, "", f"This must be a table of keys, not {table!r}.")
            return {UNREAD: True}
        refused = _of_one_analysis()
        rows = {
            name: row
            for row in options
            for name in (row.name, *row.spec.aliases)
            if name not in refused
        }
        values: PlanTable = {}
        for key, value in table.items():
            name = self._name(str(key), place, [*rows, *others])
            if name is None or value is None:
                continue
            name = rows[name].name if name in rows else name
            if name == "certainty" and isinstance(value, Mapping):
                name = "certainties"
            if name in values:
                self.problems.add(place, key, Option(name), " is given twice. Keep one.")
            try:
                values[name] = self._value(name, value, rows.get(name))
            except DataError as error:
                self.problems.add(place, key, error.message)
                values[UNREAD] = True
        return values

    def _name(self, key: str, place: Place, known: list[str]) -> str | None:
        """Return a key's name in Python. A misspelt key is noted, and read as the nearest."""
        name = key.replace("-", "_")
        if name in known:
            return name
        if name in _of_one_analysis():
            self.problems.add(
                place,
                key,
                f"{key} is for remeta fit, and a review writes its own files. Leave it out.",
            )
            return None
        hint = suggest(key, map(key_of, known)) or " docs/reviews.md lists the keys."
        self.problems.add(place, key, f"There is no key {key!r} here.{hint}")
        return nearest(name, known)

    def _value(self, name: str, value: object, row: DeclaredOption | None) -> object:
        if name == "file":
            if not isinstance(value, str | os.PathLike):
                raise DataError(f"file takes the name of a file, not {type(value).__name__}.")
            if re.search(r"[\x00-\x1f]", str(value)):
                raise DataError(f"There is no file {str(value)!r}. {BACKSLASH}")
            # A plan from Windows serves elsewhere too.
            if isinstance(value, str) and not (self.folder / value).exists():
                value = value.replace("\\", "/")
            return Path(os.path.realpath(self.folder / Path(value).expanduser()))
        if name in ("formula", "title") and not isinstance(value, str):
            raise DataError(f"{name} takes text, not {value!r}.")
        if row is None or value is False:
            return value
        if not _is_plain(value):
            raise DataError(Option(name), f" takes text or numbers in a plan, not {value!r}.")
        if row.spec.form == "switch" and not isinstance(value, bool):
            raise DataError(Option(name), f" takes {SWITCH}, not {value!r}.")
        read = row.spec.read(name, value)
        if row.spec.choices and row.spec.open:
            return choose(key_of(name), value, row.spec.choices)
        return list(read) if isinstance(read, tuple) else read


def options_in(values: PlanTable) -> PlanTable:
    """Return those of a table's values that are options of its request."""
    return {name: value for name, value in values.items() if name not in _APART}


def handed_down(above: PlanTable, table_keys: PlanTable) -> tuple[PlanTable, frozenset[str]]:
    """A table's options with those from `above` that apply to it, and the names of the latter.

    Conditions add up, and ``false`` takes an option away.
    """
    above = {name: value for name, value in above.items() if value is not False}
    options = {name: value for name, value in (above | table_keys).items() if value is not False}
    if table_keys.get("where") and "where" in above:
        # Two conditions that a column equals something would mean either.
        chosen = {condition.partition("=")[0].strip() for condition in table_keys["where"]}
        kept = [c for c in above["where"] if "!=" in c or c.partition("=")[0].strip() not in chosen]
        options["where"] = [*kept, *table_keys["where"]]
    inherited = options.keys() - table_keys.keys()
    if table_keys.keys() & {"var", "se"}:
        options = {
            k: v
            for k, v in options.items()
            if not (k in inherited and k in ("measure", "var", "se"))
        }
    while idle := inherited & _idle(Request.of(**options)):
        inherited -= idle
        options = {name: value for name, value in options.items() if name not in idle}
    return options, frozenset(inherited & options.keys())


def _idle(request: Request) -> set[str]:
    """Return the options that would be refused."""
    idle = set(idle_options(request))
    revman_models = request.family.sheet.revman_models
    measure = MEASURES.get(request.measure or "")
    refused = {
        "penalty": revman_models and request.penalty not in revman_models,
        "lam": request.penalty != "ridge",
        "tau2": request.penalty != "fixed",
        "exp": measure and (not measure.log or request.natural),
        "natural": not measure or request.exp,
        "per": not (measure and measure.countable),
    }
    return idle | {name for name, no in refused.items() if no and request.gives(name)}
