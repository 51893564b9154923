"""The settings that the headings of a RevMan 5 export state, and RevMan's names for measures."""

from __future__ import annotations

import re
from typing import Literal

import numpy as np

from ....reading.cochrane.download import AnalysisSettings, DataType, Totals, is_yes
from .rows import ExportRows

_MEASURES = {
    "or": "or|odds ratio",
    "rr": "rr|risk ratio|relative risk",
    "rd": "rd|risk difference",
    "peto": "peto[ _]or|peto odds ratio",
    "md": "w?md|mean difference",
    "smd": r"smd|std\.? mean difference|standardi[sz]ed mean difference",
}
_DATA_TYPES: dict[str, DataType] = {"DIC": "counts", "CON": "means", "IV": "generic"}
_MODELS: dict[str, Literal["fixed", "dl"]] = {"fixed": "fixed", "random": "dl"}


def measure_named(words: str) -> str | None:
    """Return the measure that RevMan calls so, if it computes it from the arms."""
    return next(
        (m for m, names in _MEASURES.items() if re.fullmatch(names, words.casefold())), None
    )


def settings_in_headings(
    headings: ExportRows, analyses: dict[str, ExportRows]
) -> dict[str, AnalysisSettings]:
    """Return the settings of each analysis, from the rows that head it and its comparison."""
    by_number = headings.by_analysis()
    none = headings.where(np.zeros(0, dtype=int))
    return {
        number: _settings(
            rows,
            by_number.get(number, none),
            by_number.get(f"{number.partition('.')[0]}.0", none).first("Name"),
        )
        for number, rows in analyses.items()
    }


def analyses_without_studies(headings: ExportRows, analyses: dict[str, ExportRows]) -> list[str]:
    """Return the names of the outcomes and subgroups that are headings alone."""
    return [
        name
        for number, rows in headings.by_analysis().items()
        if number not in analyses and number.partition(".")[2] not in ("0", "")
        for name in rows.words("Name")
    ]


def _settings(rows: ExportRows, heading: ExportRows, comparison: str) -> AnalysisSettings:
    method = heading.first("Statistical Method").casefold().replace("-", "")
    weighting: Literal["mh", "iv"] = "mh" if method in ("mh", "mantelhaenszel") else "iv"
    tau2 = _MODELS.get(heading.first("Analysis Model").casefold())
    return AnalysisSettings(
        name=rows.first("Analysis name") or rows.first("Outcome"),
        comparison=comparison,
        data_type=_DATA_TYPES.get(rows.first("Data Type").upper()),
        measure=rows.first("Effect Measure"),
        weighting=weighting if method or tau2 else None,
        tau2=tau2,
        limits="wald" if len(heading) else None,
        totals=_totals(heading),
        arms=(rows.first("arm1"), rows.first("arm2")),
        captions=(rows.first("left"), rows.first("right")),
    )


def _totals(heading: ExportRows) -> Totals | None:
    whole = heading.where(np.isin(heading.words("Subgroup Number"), ("0", "")))
    if shown := whole.first("Totals") or whole.first("Show totals"):
        if shown.casefold() in ("no", "none"):
            # A switch for the total alone may be off while there are subtotals.
            return "subgroups" if heading.filled("CI Start", "CI End") else "none"
        return "overall" if is_yes(shown) else "subgroups"
    # Without a total, RevMan leaves the outcome's own interval empty but fills those of subgroups.
    if whole.filled("CI Start", "CI End"):
        return "overall"
    return "subgroups" if heading.filled("CI Start", "CI End") else None
