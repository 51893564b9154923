"""Draw up the plan of a Cochrane review: each analysis with its own measure, totals and method."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from unicodedata import normalize

import numpy as np

from ....effect_sizes.as_in_revman import OF_COUNTS, OF_MEANS
from ....effect_sizes.measures import MEASURES
from ....exceptions import DataError, listing
from ....family import DEFAULT_MODEL, FAMILIES
from ....limits import MAX_MB
from ....reading import revman
from ....reading.cells import is_missing, looks_numeric
from ....reading.cochrane.download import (
    FLOW,
    RISK_OF_BIAS,
    STUDIES,
    AnalysisSettings,
    Download,
    Totals,
)
from ....reading.cochrane.package import settings_beside
from ....reading.cochrane.settings import read_settings
from ....reading.found import OpenFiles
from ....reading.table import CellTable
from ....reading.text_files import read_all
from ....sheets import exports
from ..plan import Draft, PlanTable
from ..risk_of_bias import judgement_columns
from . import pooling
from .measure import InferredMeasure, assume_measure, infer_measure
from .pooling import PoolingMethod
from .rows import ExportRows
from .stated import analyses_without_studies, measure_named, settings_in_headings


@dataclass(frozen=True)
class _PublishedAnalysis:
    """An analysis of the source. `methods` are those that it states, or that give its weights."""

    number: str
    rows: ExportRows
    stated: AnalysisSettings
    reading: InferredMeasure
    totals: Totals
    methods: list[PoolingMethod]
    method_is_stated: bool


def draft(file: Path, whole: CellTable, download: Download | None, files: OpenFiles) -> Draft:
    """Return the plan of an export or a download. `whole` is its table, with any headings."""
    known = replace(whole, known=revman.known_columns(whole))
    is_web = revman.is_web_export(known)
    studies = ExportRows.of(
        revman.recognise(whole) if is_web else revman.swapped(revman.recognise(whole))
    )
    headings = ExportRows.of(known.take(~np.isin(whole.rows, studies.whole.rows)))
    rows_of = studies.by_analysis()
    if not rows_of:
        raise DataError(
            f"{file.name} holds no studies. Export the data of the analyses, with their studies."
        )
    notes = list(download.notes) if download else []
    settings = settings_in_headings(headings, rows_of)
    stated = download.settings if download else _settings_beside(file)
    settings = {number: stated.get(number) or settings[number] for number in [*stated, *settings]}
    if empty := analyses_without_studies(headings, rows_of):
        notes.append(f"The export has no studies for {listing(empty, 50)}.")
    analyses = _examine(rows_of, settings, studies, notes)
    usual = pooling.UsualMethods(
        (published.methods, pooling.possible_methods(published.reading))
        for published in analyses.values()
    )
    outcomes = [
        outcome
        for number, stated in settings.items()
        for outcome in (
            _outcomes(analyses[number], usual, is_web, notes)
            if number in analyses
            else [_without_numbers(number, stated, rows_of.get(number))]
        )
    ]
    _tell_apart(outcomes)
    written: PlanTable = {"title": _title(file, download, outcomes), "file": file}
    if download:
        written["approach"] = "published"
    if download and RISK_OF_BIAS in download.tables and not judgement_columns(whole):
        written["risk-of-bias"] = {"sheet": RISK_OF_BIAS}
    elif any(studies.first(header) for header in judgement_columns(whole)):
        written["risk-of-bias"] = {"in-rows": True}
    written |= side_tables(download) if download else {}
    return Draft(written | {"outcome": outcomes}, file.parent, file, notes=notes, files=files)


def side_tables(download: Download) -> PlanTable:
    """Return the keys of a plan for a download's characteristics and flow chart, if it has them."""
    titles = {"studies": STUDIES, "flow": FLOW}
    return {
        key: {"sheet": title, "header": 1}
        for key, title in titles.items()
        if title in download.tables
    }


def _settings_beside(file: Path) -> dict[str, AnalysisSettings]:
    if (path := settings_beside(file)) is None:
        return {}
    with path.open("rb") as stream:
        return read_settings(read_all(stream, MAX_MB, path.name), path.name)


def _examine(
    rows_of: dict[str, ExportRows],
    settings: dict[str, AnalysisSettings],
    export: ExportRows,
    notes: list[str],
) -> dict[str, _PublishedAnalysis]:
    """Return each analysis of numbers, with what its rows imply where the source states nothing."""
    readings = {
        number: infer_measure(rows, settings[number])
        for number, rows in rows_of.items()
        if settings[number].data_type != "text"
    }
    measures = Counter(reading.measure for reading in readings.values() if reading)
    usual = [measure for measure, _ in measures.most_common()]
    analyses = {}
    for number, confirmed in readings.items():
        rows = rows_of[number]
        stated = settings[number]
        reading = confirmed or assume_measure(rows, stated, usual)
        totals = stated.totals or pooling.infer_totals(rows, reading, export)
        methods = pooling.possible_methods(reading)
        method = stated.weighting and stated.tau2 and PoolingMethod(stated.weighting, stated.tau2)
        is_stated = method in methods
        if method and is_stated:
            methods = [method]
            if rows.filled("Weight") and not pooling.agreeing_methods(
                rows, reading, totals, methods
            ):
                notes.append(
                    f"The method that is stated for analysis {number} does not give the weights in "
                    "its rows. Check whether they were edited."
                )
        elif reading.confirmed:
            methods = pooling.agreeing_methods(rows, reading, totals, methods)
        else:
            methods = []
        analyses[number] = _PublishedAnalysis(
            number, rows, stated, reading, totals, methods, is_stated
        )
    return analyses


def _heading(number: str, stated: AnalysisSettings, rows: ExportRows | None) -> PlanTable:
    """Return the keys that name an analysis and choose its rows."""
    comparison, _, analysis = number.partition(".")
    keys: PlanTable = {
        "name": stated.name or (rows and rows.first("Analysis name")) or f"Analysis {number}",
        "analysis": number,
        "comparison": stated.comparison or f"Comparison {comparison}",
    }
    if rows is not None:
        pairs = zip(rows.key_headers, (comparison, analysis), strict=True)
        keys["where"] = [f"{header}={value}" for header, value in pairs if rows.header(header)]
    return keys


def _without_numbers(number: str, stated: AnalysisSettings, rows: ExportRows | None) -> PlanTable:
    return _heading(number, stated, rows) | {"data": "none" if rows is None else "text"}


def _outcomes(
    analysis: _PublishedAnalysis, usual: pooling.UsualMethods, is_web: bool, notes: list[str]
) -> Iterator[PlanTable]:
    """Yield the analysis as one outcome; or if it has subtotals only, an outcome for each."""
    rows = analysis.rows
    stated = analysis.stated
    outcome = _heading(analysis.number, stated, rows)
    outcome |= _effects(analysis, outcome["name"], notes)
    for key, pair in {"arms": stated.arms, "captions": stated.captions}.items():
        if all(pair) and pair[0] != pair[1]:
            outcome[key] = list(pair)
    if analysis.totals == "none":
        outcome["pool"] = "none"
    if analysis.methods:
        outcome |= _published(analysis, usual.choose(analysis.methods))
    if analysis.method_is_stated and not is_web:
        outcome["sensitivity"] = {"As in RevMan": _as_in_revman(outcome)}
    in_subgroups = revman.applies_to(rows.table, subgroups=True)
    header = pooling.subgroup_header(rows.where(in_subgroups))
    subgroups = rows.words(header)
    levels = list(dict.fromkeys(subgroups[in_subgroups]))
    if analysis.totals != "subgroups" or not any(levels):
        if len(levels) > 1 and "" not in levels:
            outcome["by"] = header
            if _could_be_misread(levels):
                outcome["text"] = [header]
        yield _without_unusable(outcome, rows, notes)
        return
    if alike := _alike(levels):
        notes.append(
            f"In {outcome['name']!r}, the subgroups {listing(alike)} were kept apart. If they are "
            "one, give them one name."
        )
    subtotals = pooling.pooled_sets(rows, "subgroups")
    for members in map(rows.where, subtotals):
        level = members.words(header)[0]
        subgroup = members.first("Subgroup") or "No subgroup"
        chosen = [f"{header}={level}"]
        if rows.table.equals(header, [level]).sum() > len(members):
            chosen += [f"row={row}" for row in members.table.rows]
        subtotal = outcome | {"subgroup": subgroup, "where": [*outcome["where"], *chosen]}
        if len(subtotals) > 1:
            subtotal["name"] = f"{outcome['name']}: {subgroup}"
        yield _without_unusable(subtotal, members, notes)


def _alike(levels: list[str]) -> list[str]:
    """Return the names that look like slips of the pen for each other."""
    plain = [re.sub(r"[\s.]", "", normalize("NFKC", level).casefold()) for level in levels]
    return [level for level, key in zip(levels, plain, strict=True) if plain.count(key) > 1]


def _could_be_misread(levels: list[str]) -> bool:
    """Return whether some names look like numbers, or differ only in their signs or their case."""
    plain = {re.sub(r"\W", "", level.casefold()) for level in levels}
    return len(plain) < len(levels) or any(looks_numeric(s) or is_missing(s) for s in levels)


def _effects(analysis: _PublishedAnalysis, name: str, notes: list[str]) -> PlanTable:
    """Return the keys that say where the effects come from."""
    rows = analysis.rows
    reading = analysis.reading
    stated = analysis.stated.measure
    named = measure_named(stated)
    called = MEASURES[named].name.partition(" (")[0] if named else stated.lower()
    if not reading.confirmed:
        notes.append(_doubt(reading, name))
    if reading.measure in (*OF_COUNTS, *OF_MEANS):
        # Where the rows themselves say that events are swapped, they are swapped as they are read.
        swaps = reading.swapped and not rows.header(revman.SWAP)
        return {"measure": reading.measure} | ({"swap-events": True} if swaps else {})
    if reading.measure == "o-e":
        variance = rows.header("Variance") or rows.header("Var")
        columns = {"o-e": rows.header("O-E"), "o-e-var": variance}
        return {
            "measure": "o-e",
            **columns,
            "effect-name": called or "ratio (from O-E and its variance)",
        }
    if reading.measure in ("ci", "ratio-ci"):
        keys: PlanTable = {"measure": reading.measure}
        if reading.level != 0.95:
            keys["ci-alpha"] = round(1 - reading.level, 2)
        return keys | ({"effect-name": called} if called else {})
    keys = {"formula": f"`{rows.header('GIV Mean')}` ~ 1", "se": rows.header("GIV SE")}
    if reading.is_ratio:
        return keys | {"exp": True, "effect-name": called or "ratio"}
    return keys | {"effect-name": called or "effect"}


def _doubt(reading: InferredMeasure, name: str) -> str:
    said = f"The export does not say what {name!r} measures, and no measure gives all its estimates"
    if reading.measure == "generic":
        return (
            f"{said}, so its effects are pooled as they are. If they are logarithms of ratios, add "
            "exp = true to the plan."
        )
    measure = MEASURES[reading.measure].name if reading.measure in MEASURES else "ratio"
    return f"{said}, so it has the {measure}. For another, change measure in the plan."


def _published(analysis: _PublishedAnalysis, method: PoolingMethod) -> PlanTable:
    """Return the keys that the published approach follows."""
    stated = analysis.stated
    limits = "wald" if method.tau2 == "fixed" else stated.limits or "wald"
    options: PlanTable = {"model": "mh"} if method.weighting == "mh" else {}
    options |= {"penalty": method.tau2, "method": limits}
    if (level := stated.level or analysis.reading.level) != 0.95:
        options["alpha"] = round(1 - level, 6)
    keys: PlanTable = {
        "published": options,
        "published-from": "settings" if analysis.method_is_stated else "weights",
    }
    if stated.printed and analysis.totals == "overall":
        keys["published-total"] = list(stated.printed)
    if not stated.tests_subgroups:
        keys["subgroup-test"] = "off"
    return keys


def _as_in_revman(outcome: PlanTable) -> PlanTable:
    """Return the published analysis, spelt out as a sensitivity analysis."""
    family = FAMILIES[outcome["published"].get("model", DEFAULT_MODEL)]
    rules = exports.revman_options(outcome.get("measure"), family)
    return outcome["published"] | {name.replace("_", "-"): value for name, value in rules.items()}


def _without_unusable(outcome: PlanTable, rows: ExportRows, notes: list[str]) -> PlanTable:
    """Return the outcome less the rows that RevMan cannot estimate, unless that is all of them."""
    table = rows.table
    unusable = exports.unusable_rows(table, outcome.get("measure"))
    if unusable.all() or not unusable.any():
        return outcome
    label = table.known["labels"]
    names = rows.words("labels")
    conditions = [
        f"{label}!={name}" if table.equals(label, [name]).sum() == 1 else f"row!={row}"
        for name, row in zip(names[unusable], table.rows[unusable], strict=True)
    ]
    notes.append(
        f"{outcome['name']!r} leaves out {listing(names[unusable], 50)}: as in RevMan, a study "
        "with a size or a spread of 0, or with more events than participants, is not estimable."
    )
    left_out = [f"{name} (not estimable from its numbers)" for name in names[unusable]]
    return outcome | {"where": [*outcome["where"], *conditions], "left-out": left_out}


def _tell_apart(outcomes: list[PlanTable]) -> None:
    """Add the number of its analysis to each outcome whose name another has too."""
    counts = Counter(outcome["name"] for outcome in outcomes)
    taken: Counter[str] = Counter()
    for outcome in outcomes:
        if counts[outcome["name"]] > 1:
            outcome["name"] += f" ({outcome['analysis']})"
        taken[outcome["name"]] += 1
        if (count := taken[outcome["name"]]) > 1:
            outcome["name"] += f" ({count})"


def _title(file: Path, download: Download | None, outcomes: list[PlanTable]) -> str:
    """The review's own title. With one comparison, that one's name stands for a missing one."""
    title = download.title if download else ""
    if not title and len({outcome["comparison"] for outcome in outcomes}) == 1:
        (only,) = {outcome.pop("comparison") for outcome in outcomes}
        title = "" if re.fullmatch(r"Comparison \d*", only) else only
    return title or f"Review of {file.name}"
