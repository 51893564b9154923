"""The sheet with a review's judgements of the risk of bias."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from ...exceptions import DataError, listing, suggest
from ...inputs import judgements
from ...inputs.identity import spelling_key
from ...messages import Option
from ...reading.cochrane.markup import without_markup
from ...reading.meanings import naming
from ...reading.table import CellTable
from ...record import Record
from ...request import Request
from ...sheets import names
from ...sheets.conditions import matching, read_conditions
from ...sheets.identity import Identities
from ...sheets.labels import default_label, row_labels
from ...sheets.sheet import Sheet
from .keys import RiskOfBiasKeys, as_plan_keys

# How RevMan Web heads a domain's judgements.
_JUDGEMENT = re.compile(r"(.+) \(judgement\)|Domain \(judgement\): (.+)", re.IGNORECASE)
_SUPPORT = re.compile(
    r"(.+?):? \(?support(?: for judge?ment)?\)?|(?:Domain \(support\)|Support):? (?:for )?(.+)",
    re.IGNORECASE,
)


class Support(NamedTuple):
    """The reviewers' reason for one judgement."""

    study: str
    domain: str
    judgement: str
    reason: str


@dataclass(frozen=True)
class RiskOfBias:
    """Judgements of the risk of bias, with a row for each study and a column for each domain.

    RoB 2 judges each result, so a row may be for one of the `outcomes`; it is blank for all.
    `matches` has the judged study behind each name in the review's data, or None.
    """

    judgements: pd.DataFrame
    outcomes: list[str]
    tool: str | None
    notes: list[str]
    # The number of an outcome's analysis, which stands for its long name in a label.
    numbers: Mapping[str, str] = field(default_factory=dict)
    matches: Mapping[str, str | None] = field(default_factory=dict)
    support: Sequence[Support] = ()

    @cached_property
    def _rows_by_outcome(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, outcome in enumerate(self.outcomes):
            rows.setdefault(outcome.casefold(), []).append(row)
        return rows

    def for_outcome(self, name: str) -> pd.DataFrame:
        """Return an outcome's own rows, and for other studies those that hold for every outcome."""
        positions = self._rows_by_outcome
        rows = self.judgements.iloc[[*positions.get(name.casefold(), ()), *positions.get("", ())]]
        rows = _first_of_each(rows)
        if not self.matches:
            return rows
        # Under the data's own names, so that the match is not made again from fewer of them.
        keys = [row and spelling_key(row) for row in self.matches.values()]
        matched = rows.set_axis(rows.index.map(spelling_key)).reindex(keys)
        matched = matched.fillna(judgements.NOT_JUDGED).set_axis(list(self.matches))
        return _first_of_each(pd.concat([matched, rows]))

    @property
    def labelled(self) -> pd.DataFrame:
        """Each distinct row of each study, with the outcomes that it is for beside the study."""
        alike: dict[tuple[str, ...], list[str]] = {}
        for row, outcome in zip(self.judgements.itertuples(name=None), self.outcomes, strict=True):
            alike.setdefault(row, []).append(self.numbers.get(outcome, outcome))
        labels = []
        for (study, *_), outcomes in alike.items():
            first, *others = dict.fromkeys(outcomes)
            more = f" and {len(others)} more" if others else ""
            labels.append(study if "" in outcomes else f"{study} ({first}{more})")
        return pd.DataFrame([cells for _, *cells in alike], labels, self.judgements.columns)

    def compared_with(self, sheets: Iterable[Sheet], outcomes: Collection[str]) -> RiskOfBias:
        """Add the `matches` with these sheets, and notes on what only one side has."""
        judged = self.judgements.index.unique()
        typed = {
            name: label
            for sheet in sheets
            for name, label in zip(sheet.names, sheet.data.index, strict=True)
            if name
        }
        matches = dict(zip(typed, judgements.rows_for(typed, judged), strict=True))
        unjudged = [study for study, row in matches.items() if row is None]
        met = {spelling_key(row) for row in matches.values() if row is not None}
        unused = [row for row in judged if spelling_key(row) not in met]
        notes = list(self.notes)
        if guessed := [
            f"{study!r} has that of {row!r}"
            for study, row in matches.items()
            if row and spelling_key(row) not in (spelling_key(study), spelling_key(typed[study]))
        ]:
            notes.append(
                f"Some names have no row of their own in the risk of bias, so {'; '.join(guessed)}."
            )
        if unjudged:
            near = suggest(unjudged[0], unused) if len(unjudged) == 1 else ""
            notes.append(
                f"The risk of bias has no row for {listing(unjudged, len(unjudged))}.{near}"
            )
        if unused:
            notes.append(
                f"The risk of bias has {listing(unused, len(unused))}, which no outcome has."
            )
        known = {"", *map(str.casefold, outcomes)}
        if others := [
            outcome for outcome in dict.fromkeys(self.outcomes) if outcome.casefold() not in known
        ]:
            notes.append(
                f"The risk of bias names {listing(others)}, which the plan does not have as an "
                f"outcome.{suggest(others[0], outcomes)}"
            )
        return replace(self, notes=notes, matches=matches)


def _first_of_each(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[~rows.index.map(spelling_key).duplicated()]


def read_risk_of_bias(table: CellTable, keys: RiskOfBiasKeys, record: Record) -> RiskOfBias:
    """Find the studies and the domains in a table. `record` is what its reading had to say."""
    table = table.take(matching(table, read_conditions(Request(where=keys.where), table.columns)))
    if keys.labels:
        label = names.require(keys.labels, table.columns, Option("labels"))
    else:
        label = default_label(table, None) or next(iter(table.columns))
    cells = pd.DataFrame({header: table.words(header) for header in table.columns}, table.rows)
    labels = row_labels(cells, table, label, bool(keys.labels), None)
    studies = pd.Index(Identities(table, labels.astype(str).to_numpy(object)).names)
    by_outcome = table.header("Outcome")
    outcomes = cells[by_outcome].tolist() if by_outcome else [""] * len(cells)
    supports = _support_columns(table)
    names_rows = (label, by_outcome, *supports, *naming(table.columns, "year"))
    others = [header for header in table.columns if header not in names_rows]
    named = judgement_columns(table)
    notes = [f"In the sheet of the risk of bias: {as_plan_keys(note.message)}" for note in record]
    if keys.domains:
        domains = [names.require(name, table.columns, Option("domains")) for name in keys.domains]
    elif named:
        domains = list(named)
    else:
        domains = [header for header in others if _holds_judgements(cells[header])]
        if ignored := [header for header in others if header not in domains]:
            notes.append(
                "In the sheet of the risk of bias, these columns hold no judgements and are not "
                f"shown: {listing(ignored, 30)}."
            )
    if not domains:
        raise DataError(
            f"No column holds judgements such as {listing(judgements.JUDGEMENTS, 5)}. Name the "
            "right ",
            Option("sheet"),
            ".",
        )
    pairs = pd.Index([*zip(map(spelling_key, studies), map(str.casefold, outcomes), strict=True)])
    if (repeats := pairs.duplicated()).any():
        raise DataError(
            f"There are several rows for {listing(studies[repeats].unique())}. Keep one, or tell "
            "them apart in a column called Outcome."
        )
    written = cells[domains].set_axis(studies).rename(columns=named)
    judged = judgements.standardised(written, keys.tool)
    by_name = {str(domain).casefold(): domain for domain in judged}
    support: dict[Support, list[str]] = {}
    for row, study in enumerate(studies):
        for header, name in supports.items():
            domain = by_name.get(name.casefold())
            if domain and (reason := without_markup(cells[header].iloc[row])):
                entry = Support(str(study), str(domain), judged[domain].iloc[row], reason)
                support.setdefault(entry, []).append(outcomes[row] or "other outcomes")
    if strays := [
        header
        for header, name in supports.items()
        if name.casefold() not in by_name and any(cells[header]) and not keys.domains
    ]:
        notes.append(f"In the sheet of the risk of bias, {listing(strays)} supports no domain.")
    notes += _notes_on(judged, written)
    return RiskOfBias(judged, outcomes, keys.tool, notes, support=_naming_results(support))


def _support_columns(table: CellTable) -> dict[str, str]:
    """Return the domain under each header of a column with the support for judgements."""
    matches = filter(None, map(_SUPPORT.fullmatch, table.columns))
    return {match[0]: match[1] or match[2] for match in matches}


def _notes_on(judged: pd.DataFrame, written: pd.DataFrame) -> Iterator[str]:
    """Yield what decides who is at high risk, where a reader might think otherwise."""
    if (dashes := ((written != "") & (judged == judgements.NOT_JUDGED)).any(axis=1)).any():
        yield f"A dash among words counts as no judgement, for {listing(judged.index[dashes])}."
    if others := [domain for domain in judged if not judgements.concerns_bias(domain)]:
        yield f"These columns are shown, but do not count as risk of bias: {listing(others)}."
    overall = [domain for domain in judged if judgements.is_overall(domain)]
    blank = (judged[overall] == judgements.NOT_JUDGED).all(axis=1)
    if overall and (high := blank & judgements.at_high_risk(judged)).any():
        yield (
            f"The overall risk of bias is blank for {listing(judged.index[high].unique())}. It "
            "counts as high, by the worst domain."
        )


def judgement_columns(table: CellTable) -> dict[str, str]:
    """Return the domain under each header that RevMan Web gives a column of judgements."""
    matches = filter(None, map(_JUDGEMENT.fullmatch, table.columns))
    return {match[0]: match[1] or match[2] for match in matches}


def risk_of_bias_in_rows(
    sheets: Iterable[tuple[str, Sheet]], numbers: Mapping[str, str], keys: RiskOfBiasKeys
) -> RiskOfBias | None:
    """Return the judgements that stand beside each outcome's data; None if no row has any.

    A study with several rows in an outcome gets the gravest of their judgements in each domain.
    """
    by_row: dict[tuple[str, str], dict[str, set[str]]] = {}
    support: dict[Support, dict[str, None]] = {}
    for outcome, sheet in sheets:
        reasons = {domain: header for header, domain in _support_columns(sheet.table).items()}
        for header, domain in judgement_columns(sheet.table).items():
            if keys.domains and not {header, domain} & set(keys.domains):
                continue
            for study, cell in zip(sheet.names, sheet.table.words(header), strict=True):
                if cell:
                    by_row.setdefault((study, outcome), {}).setdefault(domain, set()).add(cell)
            if domain in reasons:
                columns = sheet.names, sheet.table.words(header), sheet.table.words(reasons[domain])
                for study, cell, written in zip(*columns, strict=True):
                    if reason := without_markup(written):
                        results = support.setdefault(Support(study, domain, cell, reason), {})
                        results[numbers.get(outcome, outcome)] = None
    if not by_row:
        return None
    rows = sorted(by_row, key=lambda row: row[0].casefold())
    cells = [
        {domain: judgements.gravest(given) for domain, given in by_row[row].items()} for row in rows
    ]
    judged = pd.DataFrame(cells, [study for study, _ in rows])
    judged = judged[sorted(judged.columns, key=judgements.is_overall)]
    outcomes = [outcome for _, outcome in rows]
    place = {domain: position for position, domain in enumerate(judged.columns)}
    ordered = sorted(
        support, key=lambda entry: (entry.study.casefold(), place.get(entry.domain, 0))
    )
    reasoned = _naming_results({entry: support[entry] for entry in ordered})
    judged = judgements.standardised(judged, keys.tool)
    return RiskOfBias(judged, outcomes, keys.tool, [], numbers, support=reasoned)


def _naming_results(results_of: Mapping[Support, Iterable[str]]) -> list[Support]:
    """Return the reasons for judgements, given the outcomes or analyses that each is for.

    Where a study has several reasons in one domain, the domain says which: "Blinding (1.2)".
    """
    counts = Counter((entry.study, entry.domain) for entry in results_of)
    return [
        entry._replace(domain=f"{entry.domain} ({', '.join(results_of[entry])})")
        if counts[entry.study, entry.domain] > 1
        else entry
        for entry in results_of
    ]


def _holds_judgements(cells: pd.Series) -> bool:
    """Return whether a column holds judgements of a domain.

    A few typos leave it a domain, so that they are refused and not passed over.
    """
    filled = cells[cells != ""]
    return bool(len(filled)) and filled.map(judgements.judgement_in).notna().mean() >= 1 / 3
