"""The declarations of dose-response meta-analysis: of lines, and of curves."""

from __future__ import annotations

from dataclasses import replace
from typing import get_args

from ...choices import NetworkMeasure
from ...family import Family, ReviewRules, SheetRules, StandIn, TemplateSheet, deferred
from ..random_effects.family import RANDOM_EFFECTS
from .options import DoseOptions

_COLUMNS = ("estimate", "lower", "upper", "se", "events", "n", "time", "mean", "sd", "study")

# The formula decides which of the two a fit belongs to.
DOSE_RESPONSE = Family(
    name="dose-response",
    kind="dose-response",
    summary="how the effect changes with the dose; by default along a straight line",
    model=deferred(__package__, "model.DoseLine"),
    options=DoseOptions,
    abilities=RANDOM_EFFECTS.abilities,
    sheet=SheetRules(
        columns=_COLUMNS,
        shared_options=("penalty", "lam", "tau2", "rho", "structure", "ci_alpha"),
        refuses=("null", "arms", "per"),
        measures=get_args(NetworkMeasure),
        read=deferred(__package__, "sheet.read_doses"),
        fit=deferred(__package__, "fitting.fit_doses"),
        find_headers=deferred(__package__, "sheet.headers_of"),
        usable_options=lambda request: {*request.family.model_options, "measure"},
    ),
    plots={"dose_plot": deferred(__package__, "plots.plot_dose_response")},
    outline=deferred(__package__, "outline.LINE_OUTLINE"),
    review=ReviewRules(
        gives_way=False,
        simpler=(
            StandIn(
                {"penalty": "fixed"},
                ("There are too few studies for their variance, so a common effect is assumed.",),
            ),
        ),
        summary=deferred(__package__, "outline.by_dose"),
        template=TemplateSheet(
            "Doses",
            {
                "dose": "Dose",
                "estimate": "Ratio",
                "lower": "Lower 95% limit",
                "upper": "Upper 95% limit",
                "cases": "Cases",
                "n": "Total or person-years",
                "design": "Design",
            },
            {"mean": "Mean", "sd": "SD"},
            {"Dose curve": "shape", "Reference dose": "reference-dose"},
            "Under Doses, each dose of a study has a row, and its reference has the Ratio ref. "
            "Design is cc (case-control), ci (risks) or ir (rates). For a trial's arms, give "
            "Cases, or Mean and SD, with the Total. Dose curve on the sheet Outcomes is line, "
            "quadratic or spline.",
        ),
    ),
)

DOSE_CURVE = replace(
    DOSE_RESPONSE,
    name="dose-curve",
    kind="dose-curve",
    summary="how the effect changes with the dose; by default along a restricted cubic spline",
    model=deferred(__package__, "model.DoseCurve"),
    abilities=frozenset({"moderators", "subsets", "likelihood", "satterthwaite", "simulation"}),
    refusal=" needs one effect from each study, and a dose-response curve has several. Use curve() "
    "or plot_dose_response, or fit a straight line.",
    costly=True,
    estimands=deferred(__package__, "protocols.at_shown_doses"),
    forest_figure=deferred(__package__, "plots.forest_of_slopes"),
    outline=deferred(__package__, "outline.CURVE_OUTLINE"),
    review=replace(DOSE_RESPONSE.review, template=None),
)
