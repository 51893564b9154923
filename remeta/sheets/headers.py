"""Hold each use of a column against what its header says."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..effect_sizes.measures import MEASURES
from ..exceptions import DataError, listing
from ..messages import Message, Option, Words, joined
from ..reading.meanings import MEANINGS, MeaningName, level_of, meanings_of, ratio_of
from ..reading.table import CellTable
from ..reading.values import has_stored_fractions
from ..record import record
from ..request import Request

# By the stem of an option: what its header should say, and the stems for what it may say instead.
_SPREADS: dict[str, tuple[MeaningName, dict[MeaningName, str]]] = {
    "sd": ("sd", {"se": "se", "quartiles": "quartiles", "range": "range", "variance": ""}),
    "se": ("se", {"sd": "sd", "variance": "var", "quartiles": "quartiles"}),
    "var": ("variance", {"se": "se", "sd": ""}),
    "quartiles": ("quartiles", {"range": "range", "interval": ""}),
    "range": ("range", {"quartiles": "quartiles", "interval": ""}),
}
_COUNTS = ("events", "nonevents", "n")
_INTERVAL = ("estimate", "lower", "upper")
_RATIO_OF_PLAIN = {"ci": "ratio-ci", "p": "ratio-p"}


class HeaderFacts(NamedTuple):
    """What headers add to a request: one minus the level of intervals, and the kind of ratio."""

    ci_alpha: float | None = None
    ratio: str | None = None


def stem_of(option: str) -> tuple[str, str]:
    """Return an input's name without its arm, and the arm."""
    name = option.split()[0]
    return name.rstrip("12"), name[len(name.rstrip("12")) :]


def check_headers(
    request: Request, table: CellTable, headers: Mapping[str, str], combined: list[str]
) -> HeaderFacts:
    """Warn or refuse where a header contradicts its option."""
    for option, header in headers.items():
        stem, arm = stem_of(option)
        if option in combined:
            continue
        if stem in _SPREADS and headers.get(f"mean{arm}") != header:
            _check_spread(stem, arm, header)
        elif stem == "mean" and "median" in meanings_of(header):
            remedy = Message(
                "Give them as ",
                Option(f"median{arm}"),
                ", with ",
                Option(f"quartiles{arm}"),
                " or ",
                Option(f"range{arm}"),
                ".",
            )
            _contradiction(header, "median", option, remedy if arm else "Convert them first.")
        elif stem in _COUNTS:
            _check_count(option, header, table)
    if "estimate" not in headers:
        return HeaderFacts()
    reported = {option: headers[option] for option in _INTERVAL if option in headers}
    _refuse_quartiles(reported)
    return HeaderFacts(_ci_alpha(request, reported), _ratio(request, headers["estimate"]))


def _contradiction(header: str, meaning: MeaningName, option: str, remedy: Words) -> None:
    said = f"{header!r} looks like {MEANINGS[meaning].label}, but it is given as "
    record("caution", said, Option(option), ". ", remedy)


def _check_spread(stem: str, arm: str, header: str) -> None:
    said = meanings_of(header)
    expected, others = _SPREADS[stem]
    meaning = next((meaning for meaning in others if meaning in said), None)
    if expected in said or meaning is None:
        return
    other = others[meaning]
    remedy: Words = "If so, convert them first."
    if arm and other and other != "var":
        remedy = Message("If so, use ", joined([Option(other + j) for j in "12"], " and "), ".")
    elif not arm and stem != "sd" and other in ("se", "var"):
        remedy = Message("If so, use ", Option(other), ".")
    elif not arm and stem != "sd" and meaning == "sd":
        remedy = Message("For single means with their sizes, use ", Option("measure", "mean"), ".")
    _contradiction(header, meaning, stem + arm, remedy)


def _check_count(option: str, header: str, table: CellTable) -> None:
    cells = table.columns[header]
    marked = cells.dtype == object and (
        has_stored_fractions(cells) or any(str(cell).endswith("%") for cell in cells)
    )
    if not marked and "percentage" not in meanings_of(header):
        return
    # "n (%)" is a common heading over plain counts.
    also_counts = not marked and re.search(r"\bn[o.]* ?[(,/]", header, re.IGNORECASE)
    if also_counts and not (np.nan_to_num(table.numbers(header)) % 1).any():
        _contradiction(header, "percentage", option, "They were taken for counts.")
        return
    raise DataError(
        f"Column {header!r} holds percentages, and a percentage is not a count. For ",
        Option(option),
        ", give the number of participants: the percentage times the size of the arm, over 100.",
    )


def _refuse_quartiles(reported: Mapping[str, str]) -> None:
    for header in reported.values():
        said = meanings_of(header)
        if "interval" not in said and ("quartiles" in said or {"median", "range"} <= said):
            raise DataError(
                f"{header!r} describes a sample by its quartiles or its range, which are no "
                "confidence limits. For two arms, use ",
                Option("measure", "md"),
                " with ",
                joined([Option("median1"), Option("median2")], " and "),
                ".",
            )


def _ci_alpha(request: Request, reported: Mapping[str, str]) -> float | None:
    levels = {header: level for header in reported.values() if (level := level_of(header))}
    if not levels or not (request.mixed or MEASURES[request.measure or ""].takes("alpha")):
        return None
    header, level = next(iter(levels.items()))
    alpha = round(1 - level / 100, 10)
    if request.ci_alpha is not None:
        if abs(request.ci_alpha - alpha) > 1e-9:
            given = Option("ci_alpha", request.ci_alpha)
            record("caution", f"{header!r} says {level:g}%, but ", given, " was followed.")
        return None
    if len(set(levels.values())) > 1:
        raise DataError(
            f"The headers {listing(levels)} state different levels. Correct one, or give ",
            Option("ci_alpha"),
            ".",
        )
    if level != 95:
        said = f"The intervals were read at {level:g}%, as the header {header!r} says. "
        record("guessed", said, "For another level, use ", Option("ci_alpha"), ".")
    return alpha


def _ratio(request: Request, header: str) -> str | None:
    ratio = ratio_of(header)
    logarithm = "logarithm" in meanings_of(header)
    for plain, of_ratios in _RATIO_OF_PLAIN.items():
        if request.measure == plain and ratio and not logarithm:
            remedy = Message("To pool their logarithms, use ", Option("measure", of_ratios), ".")
            said = (
                f"{header!r} looks like {MEANINGS[ratio].label}, but they are pooled as they are."
            )
            record("caution", said, " ", remedy)
        if request.measure == of_ratios and logarithm:
            said = f"{header!r} looks like logarithms, but their logarithms are taken again. Use "
            record("caution", said, Option("measure", plain), ".")
    return ratio if request.measure in _RATIO_OF_PLAIN.values() else None


def check_response(response: str, variables: Mapping[str, str], table: CellTable) -> None:
    """Warn of ratios that a formula takes as they are."""
    header = variables.get(response.strip())
    if header is None or not (ratio := ratio_of(header)) or "logarithm" in meanings_of(header):
        return
    if not (table.numbers(header) <= 0).any():
        record(
            "caution",
            f"{header!r} looks like {MEANINGS[ratio].label}, but they are pooled as they are. Pool "
            "their logarithms, as ",
            Option("measure", "ratio-ci"),
            " does from their limits.",
        )
