"""Judgements of the risk of bias, as RoB 2, RoB 1, ROBINS-I and ROBINS-E word them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..exceptions import DataError, listing, suggest
from ..messages import Message, Option
from ..record import record
from .identity import author_in, is_dated, paper_in, spelling_key, study_in, study_key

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
# The usual spellings of each tool's name.
_TOOLS = {
    "RoB 2": r"(?:rob|bias)\W*(?:tool\W*)?(?:v\w*\W*)?2",
    "RoB 1": r"(?:rob|bias)\W*(?:tool\W*)?(?:v\w*\W*)?1|revman",
    "ROBINS-I": r"robins\W*i",
    "ROBINS-E": r"robins\W*e",
}
# What a sign means under each tool.
_AMBIGUOUS = {
    "s": {"RoB 2": "Some concerns", "ROBINS-E": "Some concerns", "ROBINS-I": "Serious"},
    "-": {
        "RoB 2": "Some concerns",
        "ROBINS-E": "Some concerns",
        "ROBINS-I": "Moderate",
        "RoB 1": "High",
    },
}
_BESIDE_OVERALL = re.compile(
    r"\b(?:risk|of|bias|rob|robins|[ies12]|judge?ments?|rating|assessment|score|result|final"
    r"|summary|assessors?|algorithm|domain|study|the)\b"
)


def judgement_in(cell: object) -> str | None:
    """Return the standard name of what a cell says; None if it is no judgement."""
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


def standardised(
    cells: pd.DataFrame, tool: str | None = None, may_guess: bool = False
) -> pd.DataFrame:
    """Return a table of judgements, by study and domain, under their standard names.

    A sign that neither the other cells nor the `tool` explain is refused; or if one `may_guess`,
    read as in ROBINS-I and RevMan, with a warning.
    """
    if not isinstance(cells, pd.DataFrame) or cells.empty:
        raise DataError(
            "The risk of bias must be a DataFrame, with the studies as its index and a column for "
            "each domain."
        )
    values = cells.to_numpy(object, copy=True)
    words = np.vectorize(_sign, otypes=[object])(values)
    for sign in _AMBIGUOUS.keys() & set(words.ravel()):
        values[words == sign] = _meaning(sign, set(words.ravel()), tool, may_guess)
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


def _sign(cell: object) -> str:
    return re.sub("[\u2212\u2013]", "-", str(cell).strip().casefold())


def _meaning(sign: str, words: set[str], tool: str | None, may_guess: bool) -> str:
    """Return the judgement that an ambiguous sign stands for.

    The other cells outrank the tool, because programs draw one tool with different signs.
    """
    beside = {judgement_in(word) for word in words - _AMBIGUOUS.keys()}
    family = next((name for name in _TOOLS if re.search(_TOOLS[name], (tool or "").lower())), "")
    by_tool = _AMBIGUOUS[sign].get(family)
    if sign == "s":
        if beside & {"Moderate", "Serious", "Critical"}:
            return "Serious"
        if "High" in beside and not by_tool:
            return "Some concerns"
    elif "x" in words:
        # Where a cross stands for high risk, the dash is the step below it.
        return "Moderate" if family == "ROBINS-I" else "Some concerns"
    elif words & {"?", "!"}:
        return "High"
    elif "+" not in words and beside & {"High", "Serious"}:
        return NOT_JUDGED
    if by_tool:
        return by_tool
    usual = str(judgement_in(sign))
    doubt = f"The judgement {sign.upper()!r} may mean {usual!r} or 'Some concerns'."
    remedy = Message(
        " Write it out in words; or in a plan or plot_risk_of_bias, name the tool, as in ",
        Option("tool", "RoB 2"),
        f". A template has the setting 'Risk of bias tool'. The tools are {listing(_TOOLS)}.",
    )
    if not may_guess:
        raise DataError(doubt, remedy)
    record("guessed", f"{doubt} It was read as the first.", remedy)
    return usual


def rows_for(names: Iterable[object], judged: Iterable[str]) -> list[str | None]:
    """Return the judged study behind each name, or None.

    An arm, as in "Lee 2020 (low dose)", is its study.
    If only one side has years, an author is enough, unless either side has two such studies.
    """
    known = {spelling_key(study): study for study in judged}
    labels = [*map(str, names)]
    rows = [known.get(spelling_key(label)) for label in labels]
    if None not in rows:
        return rows
    whole = _unique(map(str, known.values()), study_key)
    by_author = _unique(map(str, known.values()), _author_key)
    alone = _unique({study_key(label): label for label in labels}.values(), _author_key)
    for j, label in enumerate(labels):
        starts = (label, study_in(label), paper_in(label))
        keys = [key for key in map(spelling_key, starts) if key in known]
        namesake = by_author.get(_author_key(label)) if _author_key(label) in alone else None
        if keys:
            rows[j] = known[keys[0]]
        elif only_arm := whole.get(spelling_key(label)):
            rows[j] = known[spelling_key(only_arm)]
        elif namesake and is_dated(namesake) != is_dated(label):
            rows[j] = known[spelling_key(namesake)]
    return rows


def _author_key(label: str) -> str:
    return spelling_key(author_in(label))


def _unique(labels: Iterable[str], key: Callable[[str], str]) -> dict[str, str]:
    """Return the labels by their keys, less those that share one."""
    keys = {label: key(label) for label in labels}
    counts = Counter(keys.values())
    return {standard: label for label, standard in keys.items() if counts[standard] == 1}


def of_studies(judgements: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """Return the judgements of these studies, in their order. An unjudged study is missing."""
    if (repeats := judgements.index.map(spelling_key).duplicated()).any():
        raise DataError(
            f"The risk of bias has several rows for {listing(judgements.index[repeats])}. Keep "
            "one for each study."
        )
    rows = rows_for(names, judgements.index)
    return judgements.reindex(rows).fillna(NOT_JUDGED).set_axis(names)


def is_overall(domain: object) -> bool:
    """Whether a column has the judgement of the whole study, and not of "Overall survival"."""
    plain = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})|[(\[].*?[)\]]", " ", str(domain))
    words = (_BESIDE_OVERALL.sub("", spelling_key(wording)).split() for wording in (plain, domain))
    return next(filter(None, words), None) == ["overall"] and concerns_bias(domain)


def concerns_bias(domain: object) -> bool:
    """Whether "High" in a column is a risk of bias, and no concern of another kind or a merit."""
    words = spelling_key(domain)
    merit = r"(?:(?:overall|methodological|evidence|quality|certainty|confidence|grade) ?)+"
    bare = " ".join(_BESIDE_OVERALL.sub("", words).split())
    is_merit = bare != "overall" and "bias" not in words and re.fullmatch(merit, bare)
    return not (is_merit or re.search("applicab|directness", words))


def concerns_applicability(domain: object) -> bool:
    """Return whether a column has concerns about applicability, as QUADAS-2 judges them."""
    return "applicab" in spelling_key(domain)


def overall_judgements(judgements: pd.DataFrame) -> pd.Series:
    """Return each study's overall judgement; without one, that of its gravest domain."""
    of_bias = judgements.loc[:, [*map(concerns_bias, judgements)]]
    order = ["unknown", "low", "some", "high", "critical"]

    def overall(row: pd.Series) -> str:
        given = row[row != NOT_JUDGED]
        cells = given[[*map(is_overall, given.index)]].tolist() or given.tolist()
        return max(
            cells, key=lambda cell: order.index(JUDGEMENTS[cell].concern), default=NOT_JUDGED
        )

    return pd.Series(
        [overall(row) for _, row in of_bias.iterrows()], judgements.index, dtype=object
    )


def at_high_risk(judgements: pd.DataFrame) -> pd.Series:
    """Return which studies are at high risk: overall if that is judged, else in any domain."""
    high = [name for name, row in JUDGEMENTS.items() if row.concern in ("high", "critical")]
    of_bias = judgements.loc[:, [*map(concerns_bias, judgements)]]
    overall = of_bias.loc[:, [*map(is_overall, of_bias)]]
    has_overall = (overall != NOT_JUDGED).any(axis=1)
    return overall.isin(high).any(axis=1) | (~has_overall & of_bias.isin(high).any(axis=1))
