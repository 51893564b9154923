"""Read the table in which RevMan Web states the settings of each analysis."""

from __future__ import annotations

from typing import Literal

from ...exceptions import DataError
from ..cells import as_text, readings
from ..text_files import text_grid
from .download import AnalysisSettings, DataType, Totals, is_yes

SETTINGS_FILE = "overall-estimates-and-settings.csv"
_DATA_TYPES: dict[str, DataType] = {
    "dichotomous": "counts",
    "continuous": "means",
    "generic inverse variance": "generic",
    "o-e and variance": "o-e",
}
_WEIGHTINGS: dict[str, Literal["mh", "iv"]] = {
    **dict.fromkeys(("mh", "m-h", "mantel-haenszel"), "mh"),
    **dict.fromkeys(("iv", "inverse variance", "peto", "exp[(o-e) / v]", "exp_o_e_var"), "iv"),
}
_ESTIMATORS: dict[str, Literal["dl", "reml"]] = {
    **dict.fromkeys(("", "#n/a", "dl", "dersimonian and laird", "dersimonian-laird"), "dl"),
    "reml": "reml",
}
_LIMITS: dict[str, Literal["wald", "knapp-hartung"]] = {
    **dict.fromkeys(("", "#n/a", "wald", "wald-type"), "wald"),
    "hksj": "knapp-hartung",
}


class _Line(dict[str, str]):
    """One analysis's cells, by their headers in small letters. A missing cell is empty."""

    def __missing__(self, header: str) -> str:
        return ""

    def word(self, header: str) -> str:
        return self[header].casefold()

    def number(self, header: str) -> float:
        return next(iter(readings(self[header].rstrip("% ")).values()), float("nan"))


def read_settings(content: bytes, name: str) -> dict[str, AnalysisSettings]:
    """Return the settings by the number of each analysis, such as "1.2"."""
    header, *rows = text_grid(content, None, None, name).rows.values()
    headers = [as_text(cell).casefold() for cell in header]
    if not {"analysis group", "analysis number"} <= set(headers):
        raise DataError(
            f"{name} lacks the columns 'Analysis group' and 'Analysis number'. Download it again, "
            "or move it away to have the settings inferred from the data rows."
        )
    lines = (_Line(zip(headers, map(as_text, row), strict=False)) for row in rows)
    return {f"{line['analysis group']}.{line['analysis number']}": _read(line) for line in lines}


def _read(line: _Line) -> AnalysisSettings:
    model = line.word("analysis model")
    tau2: Literal["fixed", "dl", "reml"] | None = None
    if model.startswith("random"):
        tau2 = _ESTIMATORS.get(line.word("heterogeneity estimator"))
    elif model.startswith(("fixed", "common")):
        tau2 = "fixed"
    data_type = _DATA_TYPES.get(line.word("data type"))
    is_peto = line.word("statistical method") == "peto" and data_type == "counts"
    level = line.number("ci/pi level" if "ci/pi level" in line else "total ci")
    level = level / 100 if level > 1 else level
    printed = tuple(map(line.number, ("mean", "ci start", "ci end")))
    swap = line["swap event and non-event"]
    return AnalysisSettings(
        name=line["analysis name"],
        comparison=line["analysis group name"],
        data_type=data_type,
        measure="Peto odds ratio" if is_peto else line["effect measure"],
        weighting=_WEIGHTINGS.get(line.word("statistical method")),
        tau2=tau2,
        limits="wald" if tau2 == "fixed" else _LIMITS.get(line.word("ci method")),
        level=level if 0 < level < 1 else None,
        totals=_totals(line),
        tests_subgroups=is_yes(line["test for subgroup differences"] or "yes"),
        swapped=is_yes(swap) if swap else None,
        arms=(line["experimental group label"], line["control group label"]),
        captions=(line["graph label (left)"], line["graph label (right)"]),
        printed=printed if printed[1] < printed[2] else None,
    )


def _totals(line: _Line) -> Totals | None:
    if not line["overall estimates"]:
        return None
    if is_yes(line["overall estimates"]):
        return "overall"
    return "subgroups" if is_yes(line["subgroup estimates"]) else "none"
