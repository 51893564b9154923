"""The words that arguments take, for editors and type checkers. A test holds them to the tables."""

from __future__ import annotations

from typing import Literal, TypeAlias

# fmt: off
MethodName: TypeAlias = Literal[
    "wald", "t", "satterthwaite", "knapp-hartung", "knapp-hartung-truncated", "profile",
    "skovgaard", "bartlett", "noma", "integrated", "double-resampling", "bootstrap", "permutation",
]
PenaltyName: TypeAlias = Literal["ml", "none", "reml", "mean", "median"]
MomentName: TypeAlias = Literal["dl", "pm", "he", "sj", "hs", "genq"]
EstimatorName: TypeAlias = Literal[PenaltyName, MomentName, "fixed", "ridge", "ridge-tau"]
OptimizerName: TypeAlias = Literal[
    "auto", "newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize",
]
ModelName: TypeAlias = Literal[
    "random", "multilevel", "exact", "mh", "bivariate", "stabilized", "network", "network-mh",
    "selection", "accuracy", "dose-response", "dose-curve", "location-scale",
]
MeasureName: TypeAlias = Literal[
    "md", "smd", "smd-revman", "d", "smd-t", "d-t", "rom", "rom-corrected", "vr", "cvr", "mean",
    "mc", "smcc", "smcr", "smcr-diff", "or", "rr", "rd", "peto", "arcsine-diff",
    "irr", "ird",
    "proportion", "log-proportion", "logit", "arcsine", "ft", "rate", "log-rate", "cor", "zcor",
    "pcor", "rpb", "alpha", "alpha-raw", "ci", "ratio-ci", "p", "ratio-p", "o-e",
]
# fmt: on
CountMeasure: TypeAlias = Literal["or", "rr", "irr", "logit", "log-rate"]
MantelHaenszelMeasure: TypeAlias = Literal["or", "rr", "rd", "irr", "ird"]
NetworkMeasure: TypeAlias = Literal["or", "rr", "rd", "md", "smd", "rom", "irr"]
DoseCovariance: TypeAlias = Literal["greenland-longnecker", "hamling"]
DoseShape: TypeAlias = Literal["line", "quadratic", "spline"]
Direction: TypeAlias = Literal["larger", "smaller", "two-sided"]
Averaging: TypeAlias = Literal["equal", "proportional"]
Interactions: TypeAlias = Literal["shared", "separate"]
RevManModel: TypeAlias = Literal["fixed", "dl"]
StructureName: TypeAlias = Literal["un", "diag", "cs", "hcs", "ar", "har", "car"]
Alternative: TypeAlias = Literal["two-sided", "larger", "smaller", "greater", "less"]
PredictionName: TypeAlias = Literal["integrated", "textbook"]
Correction: TypeAlias = Literal["CR1", "CR2"]
CovType: TypeAlias = Literal["nonrobust", "cluster", Correction]
Missing: TypeAlias = Literal["drop", "raise"]
AddTo: TypeAlias = Literal["zero", "all", "variance"]
DoubleZero: TypeAlias = Literal["keep", "drop", "drop-no-events", "revman"]
KeepOrDrop: TypeAlias = Literal["keep", "drop"]
Categories: TypeAlias = Literal["check", "merge", "keep"]
CellKind: TypeAlias = Literal["fraction", "mean", "interval", "median"]
RecordKind: TypeAlias = Literal["dropped", "converted", "guessed", "caution"]
Step: TypeAlias = Literal[
    "merged",
    "divided",
    "from se",
    "from limits",
    "from median",
    "from five numbers",
    "from p",
    "borrowed",
    "reversed",
    "change",
    "cluster",
    "effective size",
    "cross-over",
    "reported",
    "from o-e",
    "from odds ratio",
    "from smd",
]
RiskKind: TypeAlias = Literal["event", "event-free"]
SharedControl: TypeAlias = Literal["merge", "split", "keep"]
DecimalMark: TypeAlias = Literal[".", ","]
Better: TypeAlias = Literal["lower", "higher"]
Certainty: TypeAlias = Literal["high", "moderate", "low", "very low"]
IntervalKind: TypeAlias = Literal["equal-tailed", "shortest"]
Approach: TypeAlias = Literal["published", "empirical", "reference"]
Status: TypeAlias = Literal[
    "pooled", "single", "not pooled", "not estimable", "not reported", "failed"
]
# fmt: off
OutcomeType: TypeAlias = Literal[
    "mortality", "obstetric", "major-morbidity", "resource-use", "surgical-success", "withdrawal",
    "structure", "physical-health", "adverse-event", "new-disease", "symptoms", "pain",
    "quality-of-life", "mental-health", "biomarker", "subjective",
]
# fmt: on
ComparisonType: TypeAlias = Literal[
    "drug-control", "drug-drug", "other-control", "other-drug", "other-other"
]
