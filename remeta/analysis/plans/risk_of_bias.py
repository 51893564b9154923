"""The sheet with a review's judgements of the risk of bias."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...exceptions import DataError, listing, suggest
from ...inputs import judgements
from ...messages import Option
from ...reading.table import Table
from .. import names
from ..conditions import matching, read_conditions
from ..labels import default_label, row_labels
from ..request import Request
from .keys import RiskOfBiasKeys


@dataclass(frozen=True)
class RiskOfBias:
    """A row for each study and a column for each domain.

    RoB 2 judges each result, so a row may be for one of the `outcomes`; it is blank for all.
    """

    judgements: pd.DataFrame
    outcomes: list[str]
    tool: str | None
    notes: list[str]

    def for_outcome(self, name: str) -> pd.DataFrame:
        """Its own rows, and for other studies those that hold for every outcome."""
        folded = np.array([outcome.casefold() for outcome in self.outcomes])
        rows = pd.concat(
            [self.judgements[folded == name.casefold()], self.judgements[folded == ""]]
        )
        return rows[~rows.index.map(judgements.study_key).duplicated()]

    @property
    def labelled(self) -> pd.DataFrame:
        """Every row, with its outcome beside the study."""
        pairs = zip(self.judgements.index, self.outcomes, strict=True)
        return self.judgements.set_axis(
            [f"{study} ({own})" if own else study for study, own in pairs]
        )

    def compared_with(self, studies: Collection[str], outcomes: Collection[str]) -> RiskOfBias:
        """With notes on the studies and outcomes that only one of the sheets has."""
        judged = self.judgements.index.unique()
        pairs = {study: judgements.row_for(study, judged) for study in studies}
        unjudged = [study for study, row in pairs.items() if row is None]
        met = {judgements.study_key(row) for row in pairs.values() if row is not None}
        unused = [row for row in judged if judgements.study_key(row) not in met]
        notes = list(self.notes)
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
        if others := [own for own in dict.fromkeys(self.outcomes) if own.casefold() not in known]:
            notes.append(
                f"The risk of bias names {listing(others)}, which the plan does not have as an "
                f"outcome.{suggest(others[0], outcomes)}"
            )
        return replace(self, notes=notes)


def read_risk_of_bias(table: Table, keys: RiskOfBiasKeys) -> RiskOfBias:
    """Find the studies and the domains in a table."""
    table = table.take(matching(table, read_conditions(Request(where=keys.where), table.columns)))
    if keys.labels:
        label = names.require(keys.labels, table.columns, Option("labels"))
    else:
        label = default_label(table, None) or next(iter(table.columns))
    cells = pd.DataFrame({header: table.words(header) for header in table.columns}, table.rows)
    studies = row_labels(cells, table, label, bool(keys.labels), None)
    by_outcome = table.header("Outcome")
    outcomes = cells[by_outcome].tolist() if by_outcome else [""] * len(cells)
    others = [header for header in table.columns if header not in (label, by_outcome)]
    notes = []
    if keys.domains:
        domains = [names.require(name, table.columns, Option("domains")) for name in keys.domains]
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
    pairs = pd.Index(
        [*zip(map(judgements.study_key, studies), map(str.casefold, outcomes), strict=True)]
    )
    if (repeats := pairs.duplicated()).any():
        raise DataError(
            f"There are several rows for {listing(studies[repeats].unique())}. Keep one, or tell "
            "them apart in a column called Outcome."
        )
    return RiskOfBias(
        judgements.standardised(cells[domains].set_axis(studies)), outcomes, keys.tool, notes
    )


def _holds_judgements(cells: pd.Series) -> bool:
    """A few typos leave it a domain, so that they are refused and not passed over."""
    filled = cells[cells != ""]
    return bool(len(filled)) and filled.map(judgements.judgement_in).notna().mean() >= 1 / 3
