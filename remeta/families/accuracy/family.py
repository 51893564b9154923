"""The declaration of the model of diagnostic accuracy."""

from __future__ import annotations

from ...family import Family, ReviewRules, SheetRules, StandIn, TemplateSheet, deferred
from .options import AccuracyOptions

ACCURACY = Family(
    name="accuracy",
    kind="accuracy",
    summary="sensitivity and specificity of a diagnostic test, by the bivariate binomial model",
    model=deferred(__package__, "model.AccuracyMetaRegression"),
    options=AccuracyOptions,
    abilities=frozenset({"moderators", "subsets", "likelihood"}),
    refusal=" needs one effect from each study, and diagnostic accuracy has two. Use accuracy(), "
    "deeks_test() or plot_sroc.",
    costly=True,
    sheet=SheetRules(
        columns=("tp", "fp", "fn", "tn", "sens", "spec", "diseased", "healthy"),
        shared_options=("penalty", "structure"),
        refuses=("null", "arms", "favours", "funnel", "means", "orchard", "caterpillar", "measure"),
        read=deferred(__package__, "sheet.read_accuracy"),
        fit=deferred(__package__, "sheet.fit_accuracy"),
        find_headers=deferred(__package__, "sheet.headers_of"),
        usable_options=lambda request: set(request.family.model_options),
    ),
    estimands=deferred(__package__, "protocols.both_sides"),
    forest_figure=deferred(__package__, "plot_forest.paired_forest"),
    plots={"sroc": deferred(__package__, "plot_sroc.plot_sroc")},
    outline=deferred(__package__, "outline.ACCURACY_OUTLINE"),
    review=ReviewRules(
        gives_way=False,
        simpler=(
            StandIn(
                {"structure": "diag"},
                ("There are too few studies for a correlation, so the model has none.",),
            ),
            StandIn(
                {"penalty": "fixed"},
                ("There are too few studies for their variances, so a common effect is assumed.",),
            ),
        ),
        summary=deferred(__package__, "outline.per_thousand_tested"),
        template=TemplateSheet(
            "Accuracy",
            {"tp": "TP", "fp": "FP", "fn": "FN", "tn": "TN"},
            {
                "sens": "Sensitivity",
                "spec": "Specificity",
                "diseased": "Diseased",
                "healthy": "Not diseased",
            },
            {"Prevalence": "prevalence"},
            "Under Accuracy, the Outcome is the test. Give the four counts, or the sensitivity and "
            "specificity with the two groups' sizes. Prevalence is on the sheet Outcomes.",
        ),
    ),
)
