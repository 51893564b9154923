"""Judgements of the risk of bias, as RoB 2, RoB 1, ROBINS-I and ROBINS-E word them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..exceptions import DataError, listing, suggest

Concern = Literal["low", "some", "high", "critical", "unknown"]


class Judgement(NamedTuple):
    """How much `concern` a judgement expresses, and the pattern of its `spellings`."""

    concern: Concern
    spellings: str


JUDGEMENTS = {
    "Low": Judgement("low", r"low|l|\+|low except.*"),
    "Some concerns": Judgement("some", r"some( concerns?)?|sc|concerns|!"),
    "Unclear": Judgement("some", r"unclear|u|\?|unknown|uncertain"),
    "Moderate": Judgement("some", r"moderate|mod|m|medium"),
    "High": Judgement("high", r"high|h|[-\u2212\u2013]|x"),
    "Serious": Judgement("high", r"serious|s"),
    "Very high": Judgement("critical", r"very high"),
    "Critical": Judgement("critical", r"critical|c"),
    "No information": Judgement("unknown", r"no information|no info|ni"),
    "Not applicable": Judgement("unknown", r"not applicable|n[./]?a\.?"),
}
NOT_JUDGED = ""


def judgement_in(cell: object) -> str | None:
    """The standard name of what a cell says; None if it is no judgement."""
    is_missing = not isinstance(cell, str) and pd.isna(np.array(cell, dtype=object))
    return NOT_JUDGED if is_missing else _judgement_called(str(cell).strip().casefold())


@lru_cache(maxsize=4096)
def _judgement_called(words: str) -> str | None:
    if not words:
        return NOT_JUDGED
    # A reason may follow, as in "Low (sealed envelopes)".
    words = re.sub(r"(?<=\w{3})\s*[(:;,].*", "", " ".join(words.replace("_", " ").split()))
    words = re.sub(r" (risk( of bias)?|rob|bias)\b\.?|(?<=\w{3})\.$", "", words)
    return next(
        (name for name, row in JUDGEMENTS.items() if re.fullmatch(row.spellings, words)), None
    )


def gravest(cells: Iterable[str]) -> str:
    """Return the cell that expresses most concern; or one that is no judgement, to be refused."""
    order = ["unknown", "low", "some", "high", "critical"]

    def rank(cell: str) -> int:
        name = judgement_in(cell)
        return order.index(JUDGEMENTS[name].concern) if name else len(order)

    return max(sorted(cells), key=rank)


def standardised(cells: pd.DataFrame) -> pd.DataFrame:
    """A table of judgements, by study and domain, under their standard names."""
    if not isinstance(cells, pd.DataFrame) or cells.empty:
        raise DataError(
            "The risk of bias must be a DataFrame, with the studies as its index and a column for "
            "each domain."
        )
    values = cells.to_numpy(object, copy=True)
    words = {str(value).strip().casefold() for value in values.ravel()}
    if "x" in words:
        # Where a cross stands for high risk, the dash is the step below it.
        values[values == "-"] = "Some concerns"
    names = np.vectorize(judgement_in, otypes=[object])(values)
    if unknown := np.argwhere(pd.isna(names)).tolist():
        places = "; ".join(
            f"{values[i, j]!r} for {cells.index[i]!r} under {cells.columns[j]!r}"
            for i, j in unknown[:10]
        )
        near = suggest(values[tuple(unknown[0])], JUDGEMENTS)
        raise DataError(
            f"These are no judgements of the risk of bias: {places}.{near} Use "
            f"{listing(JUDGEMENTS)}."
        )
    return pd.DataFrame(names, cells.index, cells.columns)


@lru_cache(maxsize=4096)
def study_key(name: object) -> str:
    """What two spellings of one study's name have in common."""
    words = re.sub(r" \(merged\)$|\bet al\b", "", str(name).casefold())
    return " ".join(re.findall(r"[^\W\d_]+|\d+", words))


def row_for(name: object, judged: Iterable[str]) -> str | None:
    """Which of the judged studies this is. An arm, as in "Lee 2020 (low dose)", is its study."""
    return rows_for([name], judged)[0]


def rows_for(names: Iterable[object], judged: Iterable[str]) -> list[str | None]:
    """Return the judged study behind each name, as `row_for` does."""
    known = {study_key(study): study for study in judged}
    return [known.get(study_key(name)) or _study_of_arm(name, known) for name in names]


def _study_of_arm(name: object, known: dict[str, str]) -> str | None:
    words = study_key(name).split()
    starts = (" ".join(words[:length]) for length in range(len(words) - 1, 0, -1))
    # A letter after the year, as in "Lee 2020a", makes another study.
    dated = [
        start
        for start in starts
        if re.search(r"(19|20)\d\d( [a-z])?$", start) and len(words[len(start.split())]) > 1
    ]
    keys = [" ".join(words), study_key(re.sub(r"\s*[(\[].*", "", str(name))), *dated]
    return next((known[key] for key in keys if key in known), None)


def of_studies(judgements: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """The rows for these studies, in their order. A study without one is not judged."""
    if (repeats := judgements.index.map(study_key).duplicated()).any():
        raise DataError(
            f"The risk of bias has several rows for {listing(judgements.index[repeats])}. Keep "
            "one for each study."
        )
    rows = rows_for(names, judgements.index)
    return judgements.reindex(rows).fillna(NOT_JUDGED).set_axis(names)


def is_overall(domain: object) -> bool:
    """Whether a column has the judgement of the whole study."""
    return re.search(r"\boverall\b", str(domain), re.IGNORECASE) is not None


def at_high_risk(judgements: pd.DataFrame) -> pd.Series:
    """By the overall judgement if there is one, and else by the worst domain."""
    overall = [domain for domain in judgements if is_overall(domain)]
    high = [name for name, row in JUDGEMENTS.items() if row.concern in ("high", "critical")]
    return judgements[overall or judgements.columns].isin(high).any(axis=1)
