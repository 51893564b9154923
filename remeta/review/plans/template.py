"""The workbook that ``remeta template`` writes: a sheet for each kind of outcome."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, get_args

from ...choices import Better, Certainty
from ...exceptions import require
from ...inputs.judgements import JUDGEMENTS

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.worksheet import Worksheet

Cells: TypeAlias = Sequence[str | float | None]
HELP = "How to use"
REVIEW = "Review"
OUTCOMES = "Outcomes"
RISK_OF_BIAS = "Risk of bias"
EXAMPLE = "Example"
# The rows that get drop-down lists.
_ROWS = 2000


class SheetKind(NamedTuple):
    """A sheet of studies. After Outcome, Study and Subgroup it has a column for each input."""

    # By their names in the drop-down list. The first is the default.
    measures: dict[str, str]
    inputs: dict[str, str]
    outcome: Cells
    examples: list[Cells]


def _arms(**headers: str) -> dict[str, str]:
    return {
        option.replace("_", f"{number} ")
        if "_" in option
        else f"{option}{number}": f"{arm} {words}"
        for number, arm in ((1, "Intervention"), (2, "Control"))
        for option, words in headers.items()
    }


_NO_MEDIAN = (None,) * 3
KINDS = {
    "Events": SheetKind(
        {
            "risk ratio": "rr",
            "odds ratio": "or",
            "risk difference": "rd",
            "Peto odds ratio": "peto",
        },
        _arms(events="events", n="total"),
        ("Infection", "risk ratio", "lower", "moderate"),
        [(12, 104, 21, 101), (30, 212, 41, 208), (8, 61, 9, 58), (19, 150, 33, 147)],
    ),
    "Means": SheetKind(
        {"mean difference": "md", "standardised mean difference": "smd", "ratio of means": "rom"},
        _arms(
            n="total",
            mean="mean",
            sd="SD",
            se="SE",
            median="median",
            quartiles_low="Q1",
            quartiles_high="Q3",
        ),
        ("Days in hospital", "mean difference", "lower", "low"),
        [
            (104, 6.1, 2.4, None, *_NO_MEDIAN, 101, 7.0, 2.6, None, *_NO_MEDIAN),
            (212, 5.8, None, 0.15, *_NO_MEDIAN, 208, 6.3, None, 0.17, *_NO_MEDIAN),
            (61, None, None, None, 6, 4.5, 8, 58, None, None, None, 7.5, 5.5, 9),
        ],
    ),
    "Rates": SheetKind(
        {"rate ratio": "irr", "rate difference": "ird"},
        _arms(events="events", time="time"),
        ("Readmissions", "rate ratio", "lower"),
        [(31, 98.5, 40, 95), (66, 201, 79, 197.5), (25, 140, 41, 138)],
    ),
    "Estimates": SheetKind(
        {"hazard ratio": "ratio-ci", "other ratio": "ratio-ci", "other difference": "ci"},
        {"estimate": "Estimate", "lower": "Lower 95% limit", "upper": "Upper 95% limit"},
        ("Death", "hazard ratio", "lower", "low", 0.08),
        [(0.82, 0.55, 1.22), (0.91, 0.7, 1.18), (0.75, 0.52, 1.08)],
    ),
    "Proportions": SheetKind(
        {"proportion": "logit"},
        {"events": "Events", "n": "Total"},
        ("Dropping out", "proportion"),
        [(14, 104), (25, 212), (9, 61)],
    ),
    "Correlations": SheetKind(
        {"correlation": "zcor"},
        {"r": "Correlation", "n": "Total"},
        ("Activity and recovery", "correlation"),
        [(0.31, 104), (0.22, 212), (0.4, 61)],
    ),
}
# The columns of the sheet of outcomes, with their keys in a plan.
OUTCOME_COLUMNS = {
    "Outcome": "name",
    "Measure": "measure",
    "Better": "better",
    "Certainty": "certainty",
    "Control risk": "control-risk",
    "Comments": "comments",
}
SETTINGS = {
    "Title": "Example review",
    "Intervention": "Intervention",
    "Control": "Control",
    "Approach": "empirical",
    "Risk of bias tool": "",
}
_DOMAINS = ("Randomisation", "Deviations", "Missing data", "Measurement", "Reporting", "Overall")
_JUDGED = [
    ("Low",) * 6,
    ("Low", "Some concerns", "Low", "Low", "Low", "Some concerns"),
    ("Some concerns", "Low", "High", "Low", "Low", "High"),
    ("Low",) * 6,
]
_HELP = [
    "Give the title and the names of the two arms on the sheet Review.",
    "List the outcomes on the sheet Outcomes, in the order of the report. Only the name is needed.",
    "Enter a row for each study and outcome, on the sheet for its kind of data.",
    "For a study with two intervention arms, enter two rows with the same name and the same "
    "control.",
    "Under Means, each row needs a mean with SD, a mean with SE, or a median with quartiles.",
    "Fill Subgroup for every study of an outcome, or for none.",
    "Control risk is a proportion, such as 0.05. Without it the median of the control arms is "
    "used.",
    "Under Risk of bias, rename or add domains to suit RoB 2, RoB 1 or ROBINS-I.",
    "Delete the example rows, which are made up. Keep the names of the sheets and the other "
    "headers.",
    "Then run: remeta review THIS_FILE.xlsx --out report",
]


def template() -> bytes:
    """Return the content of the blank workbook."""
    content = io.BytesIO()
    book = require("xlsxwriter", "excel").Workbook(content, {"in_memory": True})
    _sheet(book, HELP, ["How to use this workbook"], [[line] for line in _HELP], 100)
    _sheet(book, REVIEW, ["Setting", "Value"], list(SETTINGS.items()), 30)
    outcomes = _sheet(
        book, OUTCOMES, list(OUTCOME_COLUMNS), [kind.outcome for kind in KINDS.values()], 24
    )
    measures = [name for kind in KINDS.values() for name in kind.measures]
    for column, choices in enumerate((measures, get_args(Better), get_args(Certainty)), 1):
        _drop_down(outcomes, column, list(choices))
    for title, kind in KINDS.items():
        rows = [[kind.outcome[0], _study(j), None, *cells] for j, cells in enumerate(kind.examples)]
        sheet = _sheet(
            book, title, ["Outcome", "Study", "Subgroup", *kind.inputs.values()], rows, 13
        )
        sheet.set_column(0, 1, 24)
        _drop_down(sheet, 0, f"={OUTCOMES}!$A$2:$A$200")
    judged = _sheet(
        book,
        RISK_OF_BIAS,
        ["Study", *_DOMAINS],
        [[_study(j), *cells] for j, cells in enumerate(_JUDGED)],
        17,
    )
    for column in range(1, 11):
        _drop_down(judged, column, list(JUDGEMENTS))
    book.close()
    return content.getvalue()


def _study(position: int) -> str:
    return f"{EXAMPLE} trial {'ABCD'[position]}"


def _sheet(
    book: Workbook, title: str, header: list[str], rows: Sequence[Cells], width: int
) -> Worksheet:
    sheet = book.add_worksheet(title)
    look = {"bold": True, "bg_color": "#EEF6FB", "bottom": 1, "text_wrap": True, "valign": "top"}
    sheet.write_row(0, 0, header, book.add_format(look))
    for number, row in enumerate(rows, 1):
        sheet.write_row(number, 0, row)
    sheet.set_column(0, len(header) - 1, width)
    sheet.freeze_panes(1, 0)
    return sheet


def _drop_down(sheet: Worksheet, column: int, choices: list[str] | str) -> None:
    rule = {"validate": "list", "source": choices, "error_type": "warning"}
    sheet.data_validation(1, column, _ROWS, column, rule)
