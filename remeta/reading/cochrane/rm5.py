"""Read a RevMan 5 file, which is XML, into the data rows that RevMan Web would export."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Literal, TypeAlias

from ...exceptions import DataError
from ..grid import Grid, check_size, filled
from ..revman import SWAP, TEXT
from .download import (
    ACCURACY,
    DATA_ROWS,
    FLOW,
    FLOW_COLUMNS,
    RISK_OF_BIAS,
    STUDIES,
    AnalysisSettings,
    DataType,
    Download,
    Totals,
    is_yes,
)
from .markup import paragraphs_of

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

# A row's cells, by their headers.
Row: TypeAlias = dict[str, str]

_ROOT = "COCHRANE_REVIEW"
# About what an element takes in memory, however short it is in the file.
_BYTES_PER_TAG = 150
_DATA_TYPES: dict[str, DataType] = {
    "DICH": "counts",
    "CONT": "means",
    "IV": "generic",
    "IPD": "o-e",
    "OTHER": "text",
}
_TOTALS: dict[str, Totals] = {"YES": "overall", "SUB": "subgroups", "NO": "none"}
_SIZES = {"TOTAL_1": "Experimental N", "TOTAL_2": "Control N"}
_EVENTS = {"EVENTS_1": "Experimental cases", "EVENTS_2": "Control cases"}
_MEANS = {
    "MEAN_1": "Experimental mean",
    "SD_1": "Experimental SD",
    "MEAN_2": "Control mean",
    "SD_2": "Control SD",
}
# For each data type, the header of each attribute that the authors enter.
_ENTERED: dict[DataType, dict[str, str]] = {
    "counts": _EVENTS | _SIZES,
    "means": _MEANS | _SIZES,
    "generic": {"ESTIMATE": "GIV Mean", "SE": "GIV SE"} | _SIZES,
    "o-e": {"O_E": "O-E", "VAR": "Variance"} | _EVENTS | _SIZES,
    "text": {},
}
_CALCULATED = {
    "WEIGHT": "Weight",
    "EFFECT_SIZE": "Mean",
    "CI_START": "CI start",
    "CI_END": "CI end",
}
_HEADERS = [
    *("Analysis group", "Analysis number", "Analysis name", "Subgroup", "Study", "Study year"),
    *dict.fromkeys(header for columns in _ENTERED.values() for header in columns.values()),
    *_CALCULATED.values(),
    *(SWAP, TEXT, "Footnotes"),
]
_JUDGEMENTS = {"YES": "Low", "UNKNOWN": "Unclear", "NO": "High"}
_JUDGEMENTS |= {words.upper(): words for words in _JUDGEMENTS.values()}
# QUADAS-2 asks for its two judgements in fixed words. Its other items are signalling questions.
_ASKS_OF_BIAS = re.compile(r"introduced bias|^risk of bias", re.IGNORECASE)
_ASKS_OF_APPLICABILITY = re.compile(r"\bconcerns?\b|applicability", re.IGNORECASE)
_OF_QUADAS_2 = (
    "Its QUADAS-2 judgements are read as RevMan codes the risk of bias of trials, with YES for "
    "low. Check one study's against RevMan."
)
_NO_QUADAS_2 = "No QUADAS-2 judgements were found in it. Name a sheet of them in the plan."


def is_rm5(content: bytes) -> bool:
    """Return whether a file starts as a RevMan 5 file does, in UTF-16 too."""
    start = content[:4000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"<") and _ROOT.encode() in start


def read_rm5(content: bytes, name: str, max_mb: float) -> Download:
    """Return the analyses and the risk of bias in the file called `name`."""
    review = _parse(content, name, max_mb)
    studies = {study.get("ID", ""): study for study in review.iter("STUDY")}
    rows: list[Row] = []
    settings = {}
    for number, comparison, outcome in _outcomes(review):
        key = ".".join(number)
        if key in settings:
            raise DataError(f"{name} has two analyses {key}. Save it again in RevMan.")
        settings[key] = _settings(comparison, outcome)
        shared = {
            "Analysis group": number[0],
            "Analysis number": number[1],
            "Analysis name": settings[key].name,
            SWAP: "Yes" if settings[key].swapped else "",
        }
        rows += [shared | row for row in _rows(outcome, settings[key], studies)]
    tables = {DATA_ROWS: partial(_grid, _HEADERS, rows, name)} if rows else {}
    if tests := list(_tests(review, studies)):
        tables[ACCURACY] = partial(_grid, list(tests[0]), tests, name)
    if not tables:
        raise DataError(f"{name} holds no studies in analyses of interventions or of tests.")
    domains, judged = _risk_of_bias(review, studies)
    if judged:
        tables[RISK_OF_BIAS] = partial(_grid, ["Study", *domains], judged, name)
    if described := list(_characteristics(review, studies)):
        headers = list(dict.fromkeys(header for row in described for header in row))
        tables[STUDIES] = partial(_grid, headers, described, name)
    if (last := review.find(".//FLOWCHART/FLOWCHARTBOX")) is not None:
        tables[FLOW] = partial(_grid, list(FLOW_COLUMNS), _flow(last), name)
    notes = []
    if _uses_quadas_2(review):
        notes.append(_OF_QUADAS_2 if judged else _NO_QUADAS_2)
    return Download(tables, settings, _words(review.find("COVER_SHEET/TITLE")), notes)


def _parse(content: bytes, name: str, max_mb: float) -> Element:
    from defusedxml import DefusedXmlException, ElementTree

    check_size(content.count(b"<") * _BYTES_PER_TAG, max_mb, f"Once it is parsed, {name}")
    try:
        return ElementTree.fromstring(content)
    except DefusedXmlException:
        raise DataError(
            f"{name} defines XML entities, which RevMan never does. Download it again."
        ) from None
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise DataError(f"{name} is a damaged RevMan file ({error}). Download it again.") from None


def _grid(headers: list[str], rows: list[Row], name: str) -> Grid:
    lines = [headers, *([row.get(header, "") for header in headers] for row in rows)]
    return Grid(filled(dict(enumerate(lines, 1)), name), ",", header=1)


def _words(element: Element | None) -> str:
    """Return the text of an element, without its markup. Paragraphs and cells stay apart."""
    if element is None:
        return ""
    for part in element.iter():
        if part.tag in ("P", "BR", "LI", "TD") and part is not element:
            part.tail = f" {part.tail or ''}"
    return " ".join("".join(element.itertext()).split())


def _outcomes(review: Element) -> Iterator[tuple[tuple[str, str], Element, Element]]:
    """Yield each outcome, after its number and its comparison."""
    for i, comparison in enumerate(review.iterfind("ANALYSES_AND_DATA/COMPARISON"), 1):
        outcomes = (child for child in comparison if child.tag.endswith("_OUTCOME"))
        for j, outcome in enumerate(outcomes, 1):
            yield (comparison.get("NO", str(i)), outcome.get("NO", str(j))), comparison, outcome


def _number(element: Element, attribute: str) -> float:
    try:
        return float(element.get(attribute, "nan"))
    except ValueError:
        return math.nan


def _settings(comparison: Element, outcome: Element) -> AnalysisSettings:
    def pair(tag: str) -> tuple[str, str]:
        return _words(outcome.find(f"{tag}_1")), _words(outcome.find(f"{tag}_2"))

    data_type = _DATA_TYPES.get(outcome.tag.removesuffix("_OUTCOME"), "text")
    method = outcome.get("METHOD", "MH" if data_type == "counts" else "IV")
    measure = _words(outcome.find("EFFECT_MEASURE")) or outcome.get("EFFECT_MEASURE", "")
    if method == "PETO" and (data_type == "counts" or not measure):
        measure = "Peto odds ratio"
    is_random = is_yes(outcome.get("RANDOM", "")) and method != "PETO" and data_type != "o-e"
    weighting: Literal["mh", "iv"] = "mh" if method == "MH" and data_type == "counts" else "iv"
    level = _number(outcome, "CI_TOTAL") / 100
    printed = tuple(_number(outcome, key) for key in ("EFFECT_SIZE", "CI_START", "CI_END"))
    return AnalysisSettings(
        name=_words(outcome.find("NAME")),
        comparison=_words(comparison.find("NAME")),
        data_type=data_type,
        measure=measure,
        weighting=weighting,
        tau2="dl" if is_random else "fixed",
        limits="wald",
        level=level if 0 < level < 1 else None,
        totals=_TOTALS.get(outcome.get("TOTALS", "")),
        tests_subgroups=is_yes(outcome.get("SUBGROUP_TEST", "YES")),
        swapped=data_type == "counts" and is_yes(outcome.get("SWAP_EVENTS", "")),
        arms=pair("GROUP_LABEL"),
        captions=pair("GRAPH_LABEL"),
        printed=printed if printed[1] < printed[2] else None,
    )


def _rows(
    outcome: Element, settings: AnalysisSettings, studies: dict[str, Element]
) -> Iterator[Row]:
    subgroups = [child for child in outcome if child.tag.endswith("_SUBGROUP")]
    names = [_words(subgroup.find("NAME")) for subgroup in subgroups]
    # Subgroups of one name are still two.
    names = [
        name if name and names.count(name) == 1 else f"{name} (subgroup {j})".strip()
        for j, name in enumerate(names, 1)
    ]
    for subgroup, parent in [("", outcome), *zip(names, subgroups, strict=True)]:
        for data in (child for child in parent if child.tag.endswith("_DATA")):
            study = studies.get(data.get("STUDY_ID", ""))
            yield {
                "Subgroup": subgroup,
                "Study": _study_name(data, studies),
                "Study year": "" if study is None else study.get("YEAR", ""),
                "Footnotes": _words(data.find("FOOTNOTE")),
                **_cells(data, settings),
            }


def _study_name(entry: Element, studies: dict[str, Element]) -> str:
    """Return a study's name from its identifier, where - is a space and _x002d_ a hyphen."""
    key = entry.get("STUDY_ID", "")
    if key in studies and (name := studies[key].get("NAME")):
        return name
    words = key.removeprefix("STD-").replace("-", " ")
    return re.sub("_x([0-9a-fA-F]{4})_", lambda code: chr(int(code[1], 16)), words)


def _cells(data: Element, settings: AnalysisSettings) -> Row:
    data_type = settings.data_type or "text"
    if data_type == "text":
        cells = [_words(child) for child in data if child.tag != "FOOTNOTE"]
        cells = [_words(cell) for cell in data.iter("TD")] or cells
        return {TEXT: " | ".join(filter(None, cells))}
    row = {header: data.get(key, "") for key, header in _ENTERED[data_type].items()}
    if is_yes(data.get("ESTIMABLE", "YES")):
        row |= {header: data.get(key, "") for key, header in _CALCULATED.items()}
    return row


def _risk_of_bias(review: Element, studies: dict[str, Element]) -> tuple[list[str], list[Row]]:
    """Return the headers of the domains and of their support, and a row for each study.

    A domain may be judged for each group of outcomes.
    """
    domains: dict[str, None] = {}
    supports: dict[str, None] = {}
    rows: dict[str, Row] = {}
    for item in review.iterfind("QUALITY_ITEMS/QUALITY_ITEM"):
        is_quadas = _uses_quadas_2(review) and item.get("DOMAIN_NAME") is not None
        if not (heading := _quadas_domain(item) if is_quadas else _words(item.find("NAME"))):
            continue
        groups = {
            group.get("ID"): _words(group.find("NAME"))
            for group in item.iter("QUALITY_ITEM_DATA_ENTRY_GROUP")
        }
        for entry in item.iter("QUALITY_ITEM_DATA_ENTRY"):
            judgement = _JUDGEMENTS.get(entry.get("RESULT", ""), "")
            # RevMan stores a domain that nobody has judged as unclear, without support. QUADAS-2
            # has its support in other items.
            if not judgement or (judgement == "Unclear" and not (_words(entry) or is_quadas)):
                continue
            names = (heading, groups.get(entry.get("GROUP_ID", ""), ""))
            domain = ": ".join(filter(None, names))
            study = _study_name(entry, studies)
            domains[domain] = None
            rows.setdefault(study, {"Study": study})[domain] = judgement
            if support := _words(entry):
                supports[f"{domain} (support)"] = None
                rows[study][f"{domain} (support)"] = support
    return [*domains, *supports], sorted(rows.values(), key=lambda row: row["Study"].casefold())


def _uses_quadas_2(review: Element) -> bool:
    return is_yes(review.get("QUADAS2", ""))


def _quadas_domain(item: Element) -> str:
    """Return the header for an item of QUADAS-2; empty if it is no judgement."""
    question, domain = _words(item.find("NAME")), item.get("DOMAIN_NAME", "").capitalize()
    if _ASKS_OF_APPLICABILITY.search(question):
        return f"Applicability: {domain}"
    return domain if _ASKS_OF_BIAS.search(question) else ""


def _characteristics(review: Element, studies: dict[str, Element]) -> Iterator[Row]:
    """Yield a row for each included study that is described."""
    for table in review.iter("CHARACTERISTICS_OF_INCLUDED_STUDIES"):
        for study in table.iterfind("INCLUDED_CHAR"):
            tags = {item.tag.removeprefix("CHAR_"): _words(item) for item in study}
            # The authors name their own items in the table's attributes.
            cells = {
                table.get(tag) or tag.capitalize(): words for tag, words in tags.items() if words
            }
            if cells:
                yield {"Study": _study_name(study, studies), **cells}


def _flow(last: Element) -> list[Row]:
    """Return a row for each box of a flow chart. A box holds those that lead into it."""

    def text(box: Element | None) -> str:
        return "" if box is None else " | ".join(paragraphs_of(box.get("TEXT", "")))

    boxes = list(last.iter("FLOWCHARTBOX"))
    targets = {source: j for j, box in enumerate(boxes, 1) for source in box}
    cells = (
        (str(j), text(box), text(box.find("OUT")), str(targets.get(box, "")))
        for j, box in enumerate(boxes, 1)
    )
    return [dict(zip(FLOW_COLUMNS, row, strict=True)) for row in cells]


def _tests(review: Element, studies: dict[str, Element]) -> Iterator[Row]:
    """Yield each study's table for each diagnostic test."""
    tests = review.findall(".//TESTS/TEST")
    names = [_words(test.find("NAME")) for test in tests]
    for j, (name, test) in enumerate(zip(names, tests, strict=True), 1):
        outcome = name if name and names.count(name) == 1 else f"{name} (test {j})".strip()
        for entry in (entry for entry in test.iter() if "TP" in entry.attrib):
            cells = {cell: entry.get(cell, "") for cell in ("TP", "FP", "FN", "TN")}
            yield {"Outcome": outcome, "Study": _study_name(entry, studies), **cells}
