"""The workbook that ``remeta template`` writes: a sheet for each kind of outcome."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, get_args

from ...choices import Better, Certainty, ComparisonType, OutcomeType, RiskKind
from ...exceptions import require
from ...family import FAMILIES
from ...inputs.judgements import JUDGEMENTS

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.worksheet import Worksheet

Cells: TypeAlias = Sequence[str | float | None]
HELP = "How to use"
REVIEW = "Review"
OUTCOMES = "Outcomes"
RISK_OF_BIAS = "Risk of bias"
STUDIES = "Studies"
FLOW = "Flow"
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
    # The inputs that most trials leave blank.
    further: dict[str, str]
    # For the sheet of a family of models, its name. It then has no measures and no examples.
    model: str = ""


def _arms(**headers: str) -> dict[str, str]:
    return {
        option.replace("_", f"{number} ")
        if "_" in option
        else f"{option}{number}": f"{arm} {words}"
        for number, arm in ((1, "Intervention"), (2, "Control"))
        for option, words in headers.items()
    }


_OF_CLUSTERS = {"icc": "ICC", "cluster-size": "Cluster size"}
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
        _OF_CLUSTERS,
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
        {
            **_arms(limits_low="lower 95% limit", limits_high="upper 95% limit"),
            "pvalue": "P value",
            "scale-direction": "Direction",
            "change": "Change or final",
            "crossover": "Correlation",
            **_OF_CLUSTERS,
        },
    ),
    "Rates": SheetKind(
        {"rate ratio": "irr", "rate difference": "ird"},
        _arms(events="events", time="time"),
        ("Readmissions", "rate ratio", "lower"),
        [(31, 98.5, 40, 95), (66, 201, 79, 197.5), (25, 140, 41, 138)],
        _OF_CLUSTERS,
    ),
    "Estimates": SheetKind(
        {"hazard ratio": "ratio-ci", "other ratio": "ratio-ci", "other difference": "ci"},
        {"estimate": "Estimate", "lower": "Lower 95% limit", "upper": "Upper 95% limit"},
        ("Death", "hazard ratio", "lower", "low", 0.08),
        [(0.82, 0.55, 1.22), (0.91, 0.7, 1.18), (0.75, 0.52, 1.08)],
        {
            "estimate-se": "SE",
            "pvalue": "P value",
            "o-e": "O-E",
            "o-e-var": "V",
            "sample-size": "Participants",
            "scale-direction": "Direction",
            **_OF_CLUSTERS,
        },
    ),
    "Proportions": SheetKind(
        {"proportion": "logit"},
        {"events": "Events", "n": "Total"},
        ("Dropping out", "proportion"),
        [(14, 104), (25, 212), (9, 61)],
        _OF_CLUSTERS,
    ),
    "Correlations": SheetKind(
        {"correlation": "zcor"},
        {"r": "Correlation", "n": "Total"},
        ("Activity and recovery", "correlation"),
        [(0.31, 104), (0.22, 212), (0.4, 61)],
        _OF_CLUSTERS,
    ),
}
_OF_FAMILIES = {
    name: family.review.template for name, family in FAMILIES.items() if family.review.template
}
KINDS |= {
    sheet.title: SheetKind({}, sheet.inputs, (), [], sheet.further, model)
    for model, sheet in _OF_FAMILIES.items()
}
# The columns of the sheet of outcomes, with their keys in a plan.
OUTCOME_COLUMNS = {
    "Outcome": "name",
    "Measure": "measure",
    "Better": "better",
    "Certainty": "certainty",
    "Control risk": "control-risk",
    "Comments": "comments",
    "Reasons": "reasons",
    "Comparison": "comparison",
    "Follow-up": "follow-up",
    "Unit": "unit",
    "In summary": "in-summary",
    "Risk is": "risk-is",
    "Outcome type": "outcome-type",
    "Comparison type": "comparison-type",
    "Method": "method",
    "Missing SD": "missing-sd",
    **{name: key for sheet in _OF_FAMILIES.values() for name, key in sheet.outcome_columns.items()},
}
# The columns of every sheet of studies that divide an outcome into several results.
DIVISIONS = ("Comparison", "Time point")
# The methods that a protocol may name, with their keys in a plan.
PROTOCOL_METHODS = {
    "Common effect, inverse variance": {"penalty": "fixed", "method": "wald"},
    "Common effect, Mantel-Haenszel": {"model": "mh", "penalty": "fixed", "method": "wald"},
    "DerSimonian-Laird": {"penalty": "dl", "method": "wald"},
    "DerSimonian-Laird, Mantel-Haenszel": {"model": "mh", "penalty": "dl", "method": "wald"},
    "DerSimonian-Laird, Knapp-Hartung": {"penalty": "dl", "method": "knapp-hartung"},
    "REML": {"penalty": "reml", "method": "wald"},
    "REML, Knapp-Hartung": {"penalty": "reml", "method": "knapp-hartung"},
    "Paule-Mandel": {"penalty": "pm", "method": "wald"},
    "Paule-Mandel, Knapp-Hartung": {"penalty": "pm", "method": "knapp-hartung"},
}
FLOW_STAGES = (
    "Records from databases",
    "Records from registers",
    "Duplicates removed",
    "Records removed by automation tools",
    "Records removed for other reasons",
    "Records screened",
    "Records excluded",
    "Reports sought",
    "Reports not retrieved",
    "Reports assessed",
    "Reports excluded",
    "Records from other sources",
    "Other reports sought",
    "Other reports not retrieved",
    "Other reports assessed",
    "Other reports excluded",
    "Studies included",
    "Reports of included studies",
)
SETTINGS = {
    "Title": "Example review",
    "Intervention": "Intervention",
    "Control": "Control",
    "Approach": "empirical",
    "Risk of bias tool": "",
    "Population": "",
    "Setting": "",
    "Method": "",
    "Comparison type": "",
}
# The drop-down list of each column or setting that has one.
_CHOICES: dict[str, Sequence[str]] = {
    "Better": get_args(Better),
    "Certainty": get_args(Certainty),
    "In summary": ("yes", "no"),
    "Risk is": get_args(RiskKind),
    "Outcome type": get_args(OutcomeType),
    "Comparison type": get_args(ComparisonType),
    "Method": list(PROTOCOL_METHODS),
    "Missing SD": ("drop", "borrow"),
    "Approach": ("empirical", "reference"),
    "Direction": ("higher is better", "lower is better"),
    "Change or final": ("change", "final"),
}
# The hidden sheet that holds those lists: a rule itself can hold neither commas nor long lists.
LISTS = "Lists"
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
    "Under Means, each arm needs a mean with its SD, SE or 95% limits, or a median with quartiles. "
    "The exact P value of a t test can stand in for both SDs.",
    "Fill Direction where a study's scale runs against the outcome's Better, and Change or final "
    "where some studies give changes from baseline.",
    "For a cross-over trial, enter each period as an arm, and the Correlation between the periods.",
    "For a cluster trial whose results ignore the clusters, enter its ICC and its Cluster size.",
    "Under Estimates, give the estimate itself with its limits, its SE (for a ratio, that of its "
    "logarithm) or its P value; or give O-E and V.",
    "Rows with the same Outcome are pooled, from whichever sheet. Comparison (such as A vs B) and "
    "Time point divide an outcome into several results.",
    *(sheet.help for sheet in _OF_FAMILIES.values()),
    "Fill Subgroup for every study of an outcome, or for none.",
    "Control risk is a proportion, such as 0.05. Without it the median of the control arms is "
    "used.",
    "If the Control risk of a hazard ratio is a share that survives, set Risk is to event-free.",
    "Reasons become the footnotes of the certainty. Separate them with semicolons.",
    "Method is your protocol's own, for the review or for an outcome. It outranks the Approach.",
    "Under Risk of bias, rename or add domains to suit RoB 2, RoB 1 or ROBINS-I. A column such as "
    "Randomisation (support) holds the reasons for a judgement.",
    "Studies takes any columns, for the table of characteristics. Flow takes the counts of a "
    "PRISMA diagram: repeat a stage for each Detail, such as a reason for exclusion.",
    "Delete the example rows, which are made up. Keep the names of the sheets and the other "
    "headers.",
    "Then run: remeta review THIS_FILE.xlsx --out report",
]


def template() -> bytes:
    """Return the content of the blank workbook."""
    content = io.BytesIO()
    book = require("xlsxwriter", "excel").Workbook(content, {"in_memory": True})
    _sheet(book, HELP, ["How to use this workbook"], [[line] for line in _HELP], 150)
    review = _sheet(book, REVIEW, ["Setting", "Value"], list(SETTINGS.items()), 30)
    for row, name in enumerate(SETTINGS, 1):
        if name in _CHOICES:
            review.data_validation(row, 1, row, 1, _rule(_list_of(name)))
    outcomes = _sheet(
        book,
        OUTCOMES,
        list(OUTCOME_COLUMNS),
        [kind.outcome for kind in KINDS.values() if kind.outcome],
        24,
    )
    measures = [name for kind in KINDS.values() for name in kind.measures]
    _drop_down(outcomes, 1, measures)
    for title, kind in KINDS.items():
        rows = [[kind.outcome[0], _study(j), None, *cells] for j, cells in enumerate(kind.examples)]
        inputs = [*kind.inputs.values(), *kind.further.values()]
        sheet = _sheet(book, title, ["Outcome", "Study", "Subgroup", *inputs, *DIVISIONS], rows, 13)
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
    _sheet(book, STUDIES, ["Study", "Methods", "Participants", "Interventions", "Outcomes"], [], 30)
    _sheet(book, FLOW, ["Stage", "Count", "Detail"], [[stage] for stage in FLOW_STAGES], 36)
    lists = book.add_worksheet(LISTS)
    for column, choices in enumerate(_CHOICES.values()):
        lists.write_column(0, column, choices)
    lists.hide()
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
    for column, name in enumerate(header):
        if name in _CHOICES:
            _drop_down(sheet, column, _list_of(name))
    return sheet


def _drop_down(sheet: Worksheet, column: int, choices: list[str] | str) -> None:
    sheet.data_validation(1, column, _ROWS, column, _rule(choices))


def _rule(choices: list[str] | str) -> dict[str, object]:
    return {"validate": "list", "source": choices, "error_type": "warning"}


def _list_of(name: str) -> list[str] | str:
    """Return the choices of a column; or if they are long, the cells that hold them."""
    choices = list(_CHOICES[name])
    if len(choices) <= 5:
        return choices
    letter = chr(ord("A") + list(_CHOICES).index(name))
    return f"={LISTS}!${letter}$1:${letter}${len(choices)}"
