"""From a command line to the columns that it names."""

from __future__ import annotations

import re
from argparse import Namespace
from dataclasses import dataclass
from os.path import commonprefix

import numpy as np
import pandas as pd

from ..effect_sizes.measures import COLUMNS, MEASURES
from ..exceptions import DataError, DataWarning, listing, warn
from ..inputs.columns import as_numbers, refuse
from ..models.table import MODELS
from ..reading import combined
from ..reading.read import studies_in
from ..reading.sources import read_grid
from ..reading.table import Table, naming_sheets
from ..reading.values import Conversion
from . import dependence, names

# An input whose cells may hold others too: the kind of cell, and the inputs that it gives.
_COMBINED = {
    **{f"events{arm}": ("fraction", (f"events{arm}", f"n{arm}")) for arm in ("", "1", "2")},
    **{f"mean{arm}": ("mean", (f"mean{arm}", f"sd{arm}")) for arm in ("", "1", "2")},
    "estimate": ("interval", ("estimate", "lower", "upper")),
}
NONEVENTS = {f"nonevents{arm}": arm for arm in ("", "1", "2")}
_OUTCOME = re.compile(
    r"(outcome|analysis|comparison|endpoint)[ _]?(number|name|group|id|no\.?)?", re.IGNORECASE
)


@dataclass(frozen=True)
class Sheet:
    """The columns that the formula uses, and the others by the option that named them.

    Rows go by their labels, or else by their numbers in the file. `beside` holds unchecked columns
    that no option names, but that tell whether the rows belong together.
    """

    formula: str
    data: pd.DataFrame
    columns: dict[str, pd.Series]
    beside: pd.DataFrame
    # What the file calls its arms and the sides of its plot.
    captions: dict[str, str]

    @classmethod
    def read(cls, args: Namespace) -> Sheet:
        """Read only the columns that are used, so that the others cannot get in the way."""
        grid = read_grid(args.file, args.sheet, args.sep, args.encoding, args.max_mb)
        with naming_sheets(grid.other_sheets):
            table = studies_in(
                grid, args.header, args.last_row, args.number_repeats, args.decimal, args.totals
            )
            conditions = _conditions(args.where, table)
            formula, used = names.rewrite(_formula(args), table.columns)
            headers, split = _headers(args, table)
            text = [names.require(name, table.columns, "--text") for name in args.text]
        for header, values in conditions.items():
            table = table.where(header, values)
        plain = [h for option, h in headers.items() if option != "labels" and option not in split]
        text += [h for h in headers.values() if h not in (*plain, *used.values())]
        wanted = list(dict.fromkeys([*used.values(), *headers.values()]))
        frame = Conversion.of(args.decimal, text, args.na_values, args.categories).apply(
            table, wanted
        )
        if "labels" in headers:
            # A study without a name still needs one in messages.
            labels = frame[headers["labels"]].astype(object)
            frame.index = pd.Index(
                labels.fillna("row " + frame.index.to_series().astype(str)).to_numpy()
            )
        columns = {
            option: frame[header] for option, header in headers.items() if option != "labels"
        }
        _complete(columns, split, args.decimal)
        data = pd.DataFrame(
            {name: frame[header].to_numpy() for name, header in used.items()}, frame.index
        )
        beside = _beside(
            args,
            table,
            {*used.values(), *(h for o, h in headers.items() if o.startswith("random "))},
            headers,
        )
        captions = _arm_names(headers) | {
            key: table.words(table.known[key])[0]
            for key in ("arm1", "arm2", "left", "right")
            if key in table.known
        }
        return cls(formula, data, columns, beside, captions)

    def take(self, keep: np.ndarray) -> Sheet:
        """Some of the rows."""
        columns = {option: column[keep] for option, column in self.columns.items()}
        return Sheet(self.formula, self.data[keep], columns, self.beside[keep], self.captions)

    def check_together(self, args: Namespace) -> None:
        """Refuse or warn if the rows look like several outcomes, or like dependent effects."""
        if {"events1", "events2"} <= self.columns.keys() and " sd" in self.beside:
            none = (self.columns["events1"] == 0) & (self.columns["events2"] == 0)
            refuse(
                none.to_numpy() & (self.beside[" sd"].to_numpy() > 0),
                self.data.index,
                "There are means and no events, as for a continuous outcome,",
                "Choose one outcome with --where, or use --measure md.",
            )
        for name, values in self.beside.items():
            if name not in (" sd", " labels") and len(kinds := values[values != ""].unique()) > 1:
                warn(
                    f"This fit pools several outcomes: {name!r} has {listing(kinds, 4)}. Choose "
                    "one, "
                    f'as in --where "{name}={kinds[0]}", or use --by.',
                    DataWarning,
                )
                break
        if " labels" in self.beside and not (args.cluster or args.random):
            labels = self.beside[" labels"]
            if len(repeats := labels[labels.duplicated() & (labels != "")].unique()):
                warn(
                    f"The labels {listing(repeats, 4)} repeat, but each row counts as an "
                    "independent study. If they share participants, use --where, --cluster or "
                    "--random.",
                    DataWarning,
                )


def _formula(args: Namespace) -> str:
    response, tilde, terms = (args.formula or "~ 1").partition("~")
    if not tilde or not (response.strip() or args.measure):
        raise DataError('Give a formula with a response, such as "y ~ 1", or use --measure.')
    if args.measure and response.strip().lower() not in ("", "effect"):
        raise DataError('With --measure the response is called effect, as in "effect ~ 1".')
    return f"~{terms}" if args.measure else args.formula


def _conditions(where: list[str], table: Table) -> dict[str, list[str]]:
    """The values for each column. A header may itself hold an equals sign."""
    found: dict[str, list[str]] = {}
    for condition in where:
        if not (signs := [match.start() for match in re.finditer("=", condition)]):
            raise DataError(
                f'Write --where as COLUMN=VALUE, as in --where "Outcome=1", not {condition!r}.'
            )
        at = next((j for j in signs if names.find(condition[:j].strip(), table.columns)), signs[0])
        if condition[:at].rstrip().endswith(("!", "<", ">")):
            raise DataError(
                f"--where tests only for equality, not {condition!r}. Repeat it for each value to "
                "keep."
            )
        found.setdefault(
            names.require(condition[:at].strip(), table.columns, "--where"), []
        ).append(condition[at + 1 :])
    return found


def _headers(args: Namespace, table: Table) -> tuple[dict[str, str], list[str]]:
    """The header for each option, and the options whose cells hold several numbers."""
    model = MODELS[args.model]
    implied = MEASURES[args.measure].columns if args.measure else list(model.implied)
    options = (*model.columns, "df", "labels", "by", "order", *COLUMNS, *NONEVENTS)
    headers = {
        o: names.require(typed, table.columns, f"--{o}")
        for o in options
        if (typed := getattr(args, o, None))
    }
    split, derived = [], {f"n{arm}" for option, arm in NONEVENTS.items() if option in headers}
    for option in implied:
        if option not in headers and option not in derived:
            own = names.find(option, table.columns)
            headers[option] = (
                own
                or table.known.get(option)
                or names.require(option, table.columns, f"--{option}")
            )
        if option in _COMBINED and combined.holds(
            table.columns[headers[option]], _COMBINED[option][0]
        ):
            split.append(option)
            derived |= set(_COMBINED[option][1])
    for stem in ("events", "mean"):
        if (header := headers.get(f"{stem}1")) is not None and header == headers.get(f"{stem}2"):
            raise DataError(
                f"--{stem}1 and --{stem}2 are both {header!r}. Name each arm's own column."
            )
    if "labels" in table.known:
        headers.setdefault("labels", table.known["labels"])
    return headers | dependence.headers(args, table.columns), split


def _arm_names(headers: dict[str, str]) -> dict[str, str]:
    """The words with which all headers of an arm begin, as in "Control Events", "Control N"."""
    found = {}
    for arm in "12":
        own = [headers[o].split() for o in COLUMNS if o.endswith(arm) and o in headers]
        found[f"arm{arm}"] = " ".join(commonprefix(own)) if len(own) > 1 else ""
    return found if all(found.values()) and found["arm1"] != found["arm2"] else {}


def _complete(columns: dict[str, pd.Series], split: list[str], decimal: str | None) -> None:
    """Add the inputs that combined cells and non-events give. One that is also named must agree."""

    def add(option: str, values: pd.Series, source: str) -> None:
        if option in columns and option != source:
            named = as_numbers(columns[option], f"--{option}", values.index)
            differs = np.abs(named - values.to_numpy()) > 1e-9 * np.abs(named)
            refuse(
                differs,
                values.index,
                f"--{option} disagrees with --{source}",
                "Correct it, or leave it out.",
            )
        columns[option] = values

    for option in split:
        kind, inputs = _COMBINED[option]
        parts = combined.split_cells(columns[option], kind, decimal=decimal)
        for name, part in zip(inputs, parts, strict=True):
            add(name, parts[part], option)
    for option, arm in NONEVENTS.items():
        if option in columns:
            index = columns[option].index
            events, others = (
                as_numbers(columns[o], f"--{o}", index) for o in (f"events{arm}", option)
            )
            refuse(others < 0, index, f"--{option} is negative", "Correct those studies.")
            add(f"n{arm}", pd.Series(events + others, index), option)


def _beside(
    args: Namespace, table: Table, modelled: set[str], headers: dict[str, str]
) -> pd.DataFrame:
    """Columns that name outcomes; and under names that no header has, the labels and an SD."""
    found = {
        n: table.words(n)
        for n in table.columns
        if _OUTCOME.fullmatch(n) and n not in modelled and not (args.random or args.cluster)
    }
    by_key = {name.casefold(): name for name in table.columns}
    if label := headers.get("labels") or by_key.get("study"):
        found[" labels"] = table.words(label)
    if sd := table.known.get("sd1") or by_key.get("sd1"):
        found[" sd"] = table.numbers(sd)
    return pd.DataFrame(found, range(len(table.rows)))
