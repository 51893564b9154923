"""A sheet with a row for each dose of each study."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...exceptions import DataError, listing, name_rows
from ...inputs.identity import with_year
from ...messages import Message, Option
from ...reading import combined
from ...reading.cells import is_missing
from ...reading.found import FoundTable
from ...reading.meanings import level_of, naming, ratio_of
from ...reading.table import CellTable, NoColumnError, naming_sheets
from ...reading.values import Conversion
from ...record import record
from ...request import Request
from ...sheets import names
from ...sheets.conditions import advising
from ...sheets.headers import HeaderFacts, check_headers
from ...sheets.identity import Identities
from ...sheets.labels import default_label
from ...sheets.sheet import Sheet, chosen_rows
from ..network.arms import ARM_MEASURES
from .ratios import design_code
from .rows import of_whole_studies, says_reference

_RATIO = "(?:rr|or|hr|irr|(?:risk|odds|hazard|rate)?ratio|relativerisk)"
_LEVEL = r"(?:\d\d)?(?:ci|cl|limit|bound)*(?:\d\d)?(?:ci|cl|limit|bound)*"
# In small letters, without spaces, signs and what stands in brackets.
_USUAL = {
    "dose": "doses?|exposure|intake|dosecategory",
    "effect": f"(?:log|ln){_RATIO}",
    "estimate": f"(?:adj(?:usted)?|a)?{_RATIO}{_LEVEL}|estimate",
    "lower": f"{_LEVEL}(?:lower|low|lb|lcl|lci|ll){_LEVEL}",
    "upper": f"{_LEVEL}(?:upper|high|ub|ucl|uci|ul){_LEVEL}",
    "se": f"(?:se|sei|standarderror)(?:(?:log|ln){_RATIO})?",
    "cases": "(?:n|no|number)?(?:of)?(?:cases?|events|deaths)",
    "controls": "(?:n|no|number)?(?:of)?(?:controls?|noncases)",
    "n": "n|total|participants|subjects|samplesize|totalorpersonyears",
    "time": "time|persontime|(?:person|per|p)(?:years?|yrs?|y)",
    "design": "(?:study)?(?:design|type)",
    "mean": "mean",
    "sd": "sd|standarddeviation",
}
_OF_RATIOS = ("effect", "estimate", "lower", "upper", "se")
_BARE_ONE = re.compile(r"1(?:[.,]0*)?(?: ?\([-–—]?\))?")
_WORDS = ("study", "labels", "dose", "design", "by", "order")


def _plain(header: str) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", header).lower()


def _find(role: str, request: Request, table: CellTable) -> str | None:
    """Return the header that the request names for a role, or else the one with a usual name."""
    typed = request.value(role) or (request.events if role == "cases" else None)
    if role == "design" and typed and not np.isnan(design_code(typed)):
        return names.find(typed, table.columns)
    if typed:
        return names.require(typed, table.columns, Option(role))
    usual = [
        header
        for header in table.columns
        if re.fullmatch(_USUAL[role], _plain(header)) and any(table.words(header))
    ]
    if len(usual) > 1:
        remedy = Message("in the formula") if role == "effect" else Message("with ", Option(role))
        raise DataError(f"Any of {listing(usual)} could be {role}. Name one ", remedy, ".")
    return usual[0] if usual else None


def _study(request: Request, table: CellTable) -> dict[str, str]:
    """Return the headers that tell the studies apart, and that name them."""
    label = default_label(table, None)
    if request.labels:
        label = names.require(request.labels, table.columns, Option("labels"))
    study = next(iter(naming(table.columns, "study")), None) or table.header("id") or label
    if typed := request.value("study"):
        study = names.require(typed, table.columns, Option("study"))
    return {role: header for role, header in (("study", study), ("labels", label)) if header}


def headers_of(request: Request, table: CellTable) -> dict[str, str]:
    """Return the header behind each role that the sheet has, as arms or as ratios."""
    response = (request.formula or "").partition("~")[0].strip(" `")
    logged = re.fullmatch(r"(?:np\.)?log\(`?(.*?)`?\)", response)
    headers: dict[str, str | None] = {}
    if response and response != "effect" or names.find(response, table.columns):
        header = names.require(logged[1] if logged else response, table.columns, "the formula")
        headers["estimate" if logged else "effect"] = header
    elif request.estimate or not (effect := _find("effect", request, table)):
        headers["estimate"] = None if request.mean else _find("estimate", request, table)
    else:
        headers["effect"] = effect
    spread = ["se"] if request.se else ["lower", "upper"] if request.lower else _OF_RATIOS[2:]
    has_sd = bool(_find("sd", request, table))
    if any(headers.values()) and not has_sd:
        roles = [*spread, "cases", "controls", "n", "time", "design"]
        headers |= {role: _find(role, request, table) for role in roles}
        needed = []
    else:
        if request.measure is None and not has_sd:
            hint = Message(" Name it, or for the arms of trials give ", Option("measure"), ".")
            raise NoColumnError("ratio", table.columns, Option("estimate"), hint)
        needed = list(ARM_MEASURES[request.measure or "md"].columns)  # type: ignore[index]
        found = {
            role: _find({"events": "cases"}.get(role, role), request, table) for role in needed
        }
        if "time" in needed:
            found["time"] = found["time"] or (request.n and _find("n", request, table))
        headers = found | ({needed[0]: headers["effect"]} if "effect" in headers else {})
    headers["dose"] = _find("dose", request, table)
    for role in (role for role in (*needed, "dose") if not headers[role]):
        raise NoColumnError(role, table.columns, Option(role))
    for role in filter(request.value, ("by", "order")):
        headers[role] = names.require(request.value(role), table.columns, Option(role))
    return {role: header for role, header in headers.items() if header} | _study(request, table)


def read_doses(found_table: FoundTable, request: Request) -> Sheet:
    """Read a sheet of doses. Its rows are labelled by their studies."""
    conversion = Conversion.of(request.decimal, (), request.na_values, request.categories)
    _, tilde, terms = (request.formula or "~ 1").partition("~")
    if not tilde:
        raise DataError('Write the formula with a tilde, as in "~ rcs(dose)".')
    with naming_sheets(found_table.other_sheets):
        table = chosen_rows(found_table, request, conversion, "~ 1", request.value("study"))
        headers = headers_of(request, table)
        formula, variables = names.rewrite(f"~{terms}", {*table.columns, *_alias(table)})
    variables = {k: h if h in table.columns else headers["dose"] for k, h in variables.items()}
    table = _without_marks(table, [headers[role] for role in _OF_RATIOS if role in headers])
    is_combined = "estimate" in headers and combined.holds(
        table.columns[headers["estimate"]], "interval"
    )
    numeric = {
        role: header
        for role, header in headers.items()
        if role not in _WORDS and not (is_combined and role == "estimate")
    }
    check_headers(request, table, {k: h for k, h in numeric.items() if k not in _OF_RATIOS[:4]}, [])
    others = [h for h in variables.values() if h != headers["dose"]]
    others += [headers[role] for role in ("by", "order") if role in headers]
    conversion = replace(conversion, numeric=list(numeric.values()), text=[*request.text])
    with advising(table, pd.Index(table.rows), headers.get("study")):
        frame = conversion.apply(table, list(dict.fromkeys([*numeric.values(), *others])))
    study = _study_of_each_row(table, headers.get("study"))
    index = pd.Index(study)
    columns = {role: frame[header].set_axis(index) for role, header in numeric.items()}
    columns["study"] = pd.Series(study, index)
    for role in headers.keys() & {"labels", "design"}:
        columns[role] = _words(table, headers[role]).set_axis(index)
    if headers.get("labels") == headers.get("study"):
        # The studies may have gained their years.
        columns.pop("labels", None)
    for role in headers.keys() & {"by", "order"}:
        columns[role] = of_whole_studies(frame[headers[role]].set_axis(index), index, Option(role))
    if is_combined:
        cells = _words(table, headers["estimate"]).set_axis(index)
        is_reference = np.array([bool(_BARE_ONE.fullmatch(str(cell))) for cell in cells])
        parts = combined.split(cells.mask(is_reference), "interval", request.decimal)
        columns |= dict(zip(_OF_RATIOS[1:4], (parts[name] for name in parts), strict=True))
    dose = _doses(table, headers["dose"], conversion)
    data = {k: dose if h == headers["dose"] else frame[h].array for k, h in variables.items()}
    columns["dose"] = pd.Series(dose, index)
    return Sheet(
        formula=formula,
        data=pd.DataFrame(data, index),
        columns=columns,
        groups=pd.DataFrame(index=index),
        table=table,
        headers=headers,
        modelled=frozenset(variables.values()),
        variables=tuple(variables),
        label=headers.get("study"),
        stated=_stated(headers),
        identities=Identities(table, study),
    )


def _words(table: CellTable, header: str) -> pd.Series:
    """Return a column as text, with blank cells missing."""
    words = table.words(header)
    return pd.Series(words, dtype=object, name=header).mask(words == "")


def _alias(table: CellTable) -> list[str]:
    """Return "dose" as a further name in formulas for the doses' column, if it is free."""
    return [] if names.find("dose", table.columns) else ["dose"]


def _without_marks(table: CellTable, headers: list[str]) -> CellTable:
    """Blank the cells that say "ref"."""
    columns = dict(table.columns)
    for header in headers:
        cells = table.column(header)
        if cells.dtype == object:
            columns[header] = np.where([*map(says_reference, cells)], "", cells)
    return replace(table, columns=columns)


def _study_of_each_row(table: CellTable, header: str | None) -> Array:
    """Return the studies. A row without a name continues the study above it."""
    if header is None:
        record(
            "guessed",
            "No column names the studies, so all rows are one. See ",
            Option("study"),
            ".",
        )
        return np.full(len(table.rows), "Study", dtype=object)
    study = _words(table, header)
    if (blank := study.isna().to_numpy()).any():
        if blank[0]:
            raise DataError(f"{header!r} is empty in {name_rows(table.rows[:1])}. Name its study.")
        record(
            "converted",
            f"{header!r} is empty in {name_rows(table.rows[blank])}, so those rows were taken to "
            "continue the study above them.",
        )
    study = study.ffill()
    if years := naming(table.columns, "year"):
        # One author's papers of different years are different studies.
        year = _words(table, years[0]).groupby((~blank).cumsum()).ffill()
        has_several = year.groupby(study).transform("nunique") > 1
        study = study.mask(has_several, study.combine(year.fillna(""), with_year))
    return study.to_numpy(object)


def _doses(table: CellTable, header: str, conversion: Conversion) -> Array:
    """Return the doses as numbers, or as they are written if some are categories."""
    cells, words = table.column(header), table.words(header)
    is_blank = np.array([word.casefold() != "none" and is_missing(word) for word in words])
    if not (np.isnan(table.numbers(header)) & ~is_blank).any():
        numbers = replace(conversion, numeric=[header]).apply(table, [header])[header]
        return numbers.to_numpy(float, na_value=np.nan)
    return np.where(is_blank, np.nan, cells)


def _stated(headers: dict[str, str]) -> HeaderFacts:
    """Return the level of the limits and the kind of ratio, where the headers say them."""
    reported = [headers[role] for role in _OF_RATIOS[:4] if role in headers]
    levels = {level for header in reported if (level := level_of(header))}
    if len(levels) > 1:
        raise DataError(f"The headers {listing(reported)} state different levels. Correct one.")
    ratio = ratio_of(reported[0]) if reported else None
    # Epidemiologists write RR for any of the ratios.
    return HeaderFacts(
        round(1 - levels.pop() / 100, 10) if levels else None,
        "relative risk" if ratio == "risk ratio" else ratio,
    )
