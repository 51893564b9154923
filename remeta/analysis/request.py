"""The request: every option of an analysis, defined once."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from ..choices import (
    AddTo,
    Alternative,
    Averaging,
    Better,
    Categories,
    ComparisonType,
    DecimalMark,
    Direction,
    DoubleZero,
    EstimatorName,
    Interactions,
    KeepOrDrop,
    MeasureName,
    MethodName,
    ModelName,
    OutcomeType,
    PredictionName,
    SharedControl,
    StructureName,
)
from ..limits import MAX_BLOCK, MAX_COEFFICIENTS, MAX_MB
from . import priors
from .options import Options, choice, column, option

if TYPE_CHECKING:
    from ..penalties import Penalty
    from ..results.credible import PriorChoice

NETWORK_PLOTS = ("graph", "league", "split", "rankogram")
PLOTS = (
    "forest",
    "funnel",
    "leave_one_out",
    "cumulative",
    "orchard",
    "caterpillar",
    *NETWORK_PLOTS,
)
_FIT = ("fit",)
_FIT_AND_COMPARE = ("fit", "compare")


@dataclass(frozen=True, kw_only=True)
class ModelOptions(Options):
    """The model."""

    var: str | None = column("the within-study variances")
    se: str | None = column("the standard errors, in their place")
    labels: str | None = column("the names of the studies, if not those under Study or Author")
    model: ModelName = choice(ModelName, "the kind of model", default="random")
    penalty: EstimatorName | Literal["empirical"] | Penalty | None = choice(
        Literal[EstimatorName, "empirical"],
        "the estimator, if not reml; empirical is a prior for tau from published medical reviews",
        open=True,
        aliases=("estimator",),
    )
    outcome_type: OutcomeType | None = choice(OutcomeType, "for a narrower empirical prior")
    comparison_type: ComparisonType | None = choice(
        ComparisonType, "goes with the type of outcome; other is a treatment that is no drug"
    )
    lam: float | None = option(
        "the strength of the penalty ridge, if it is not to be tuned", "number"
    )
    tau2: float | None = option("the value at which the penalty fixed holds tau2", "number")
    cluster: str | None = column("groups of dependent effects, for a robust (CR2) covariance")
    random: str | Sequence[str] | None = option(
        'a multilevel term, "district/school", "outcome | trial" or "1 + dose | trial"',
        "several",
        metavar="TERM",
    )
    structure: StructureName | None = choice(
        StructureName, "how a trial's outcomes or slopes covary, if not un"
    )
    rho: float | None = option(
        "an assumed sampling correlation within the first term's groups, or within clusters",
        "number",
    )
    weights: str | None = column("your own weights for the studies")
    df: str | None = column("the degrees of freedom of the variances, or of reported statistics")
    eta: str | None = column("for the bivariate model, the variances up to a factor")
    jacobian: bool | None = option("for the bivariate model, use the true density", "switch")
    steps: float | Sequence[float] | None = option(
        "for the selection model, the p-values at which the chance of publication changes, if not "
        "0.025",
        "numbers",
        metavar="P",
    )
    direction: Direction | None = choice(Direction, "the effects that it favours, if not larger")
    ratios: float | Sequence[float] | None = option(
        "hold the relative chances of publication after each step at these",
        "numbers",
        metavar="RATIO",
    )
    max_block: int | None = option(
        f"the largest dense block of a multilevel model, if not {MAX_BLOCK}",
        "integer",
        metavar="ROWS",
    )
    max_coefficients: int | None = option(
        f"the largest design, if not {MAX_COEFFICIENTS} columns", "integer", metavar="N"
    )


@dataclass(frozen=True, kw_only=True)
class NetworkOptions(Options):
    """A network, whose columns are found by themselves if their headers are usual."""

    study: str | None = column("the trial of each arm or contrast")
    treatment: str | None = column("each arm's treatment, or the word before 1, 2, ... in a row")
    treatment1: str | None = column("the first treatment of a contrast")
    treatment2: str | None = column("the one that it is against")
    baseline_var: str | None = column("the variance of the arm that a trial's contrasts share")
    treatment_names: str | Sequence[str] | Mapping[str, object] | Mapping[int, str] | None = option(
        "names for numbered treatments, in order and with commas, or as NUMBER=NAME",
        "several",
        metavar="NAMES",
    )
    reference: str | int | None = option(
        "the treatment to compare with, if not that in most trials", metavar="NAME", open=True
    )
    interactions: Interactions | None = choice(
        Interactions, "the moderators' slopes for the treatments, if not shared"
    )
    better: Better | None = choice(Better, "which values of the outcome rank first")
    graph: str | os.PathLike[str] | None = option("draw the network", "path", commands=_FIT)
    league: str | os.PathLike[str] | None = option("draw the league table", "path", commands=_FIT)
    split: str | os.PathLike[str] | None = option(
        "draw direct beside indirect evidence", "path", commands=_FIT
    )
    rankogram: str | os.PathLike[str] | None = option(
        "draw the probabilities of the ranks", "path", commands=_FIT
    )


@dataclass(frozen=True, kw_only=True)
class InferenceOptions(Options):
    """Inference."""

    method: MethodName | None = choice(
        MethodName,
        "for tests and limits, if not the fit's small-sample method",
        open=True,
        commands=_FIT,
    )
    alpha: float = option("one minus the confidence level", "number", default=0.05)
    test: str | None = option(
        'a further hypothesis: a term, or a constraint such as "x = 0.1"',
        metavar="HYPOTHESIS",
        commands=_FIT_AND_COMPARE,
    )
    alternative: Alternative = choice(
        Alternative, "the side of that test", default="two-sided", commands=_FIT_AND_COMPARE
    )
    null: float | None = option(
        "the value of no effect, on the scale that is shown", "number", commands=_FIT_AND_COMPARE
    )
    tau_prior: str | PriorChoice | None = option(
        f"add the posterior under this prior: {priors.FORMS}",
        metavar="PRIOR",
        open=True,
        commands=_FIT,
    )
    coef_prior: str | Sequence[str] | Mapping[str, object] | None = option(
        "add the posterior under this prior for a coefficient, on the scale of the model",
        "several",
        metavar="NAME=normal:MEAN,SD",
        commands=_FIT,
    )
    by: str | None = column("fit each group too, and test between them", commands=_FIT)
    means: str | Sequence[str] | None = option(
        'add the marginal means of a moderator, or of several as in "a:b"',
        "several",
        metavar="TERM",
        commands=_FIT,
    )
    at: str | Sequence[str] | Mapping[str, object] | None = option(
        "for those, the values of a moderator", "several", metavar="NAME=VALUES", commands=_FIT
    )
    average: Averaging | None = choice(
        Averaging, "for those, the weights of other factors' levels, if not equal", commands=_FIT
    )
    reps: int | None = option("the samples to draw", "integer", metavar="N")
    seed: int = option("for those samples", "integer", default=0)


@dataclass(frozen=True, kw_only=True)
class RawDataOptions(Options):
    """Raw data, each input by default from the column of its own name."""

    measure: MeasureName | None = choice(MeasureName, "compute this effect from raw data")
    mean1: str | None = column("the mean of arm 1, or cells such as 3.2 (1.1)")
    sd1: str | None = column("its standard deviation")
    n1: str | None = column("the size of arm 1")
    se1: str | None = column("the standard error of its mean, for rows without an SD")
    median1: str | None = column("its median, or cells such as 5 (3-8), for rows without a mean")
    quartiles1: Sequence[str] | None = option("its quartiles", "pair", metavar=("LOW", "HIGH"))
    range1: Sequence[str] | None = option("its range", "pair", metavar=("LOW", "HIGH"))
    mean2: str | None = column("the mean of arm 2")
    sd2: str | None = column("its standard deviation")
    n2: str | None = column("the size of arm 2")
    se2: str | None = column("the standard error of its mean, for rows without an SD")
    median2: str | None = column("its median, or cells such as 5 (3-8), for rows without a mean")
    quartiles2: Sequence[str] | None = option("its quartiles", "pair", metavar=("LOW", "HIGH"))
    range2: Sequence[str] | None = option("its range", "pair", metavar=("LOW", "HIGH"))
    events1: str | None = column("the events of arm 1, or cells such as 12/50")
    nonevents1: str | None = column("those without an event, in the place of the arm's size")
    time1: str | None = column("the time at risk of arm 1")
    events2: str | None = column("the events of arm 2")
    nonevents2: str | None = column("those without an event, in the place of the arm's size")
    time2: str | None = column("the time at risk of arm 2")
    mean: str | None = column("the mean of a single group")
    sd: str | None = column("its standard deviation")
    n: str | None = column("its size")
    events: str | None = column("its events")
    nonevents: str | None = column("those without an event, in the place of its size")
    time: str | None = column("its time at risk")
    before: str | None = column("its mean at baseline")
    after: str | None = column("its mean at follow-up")
    before1: str | None = column("the mean of arm 1 at baseline")
    after1: str | None = column("the mean of arm 1 at follow-up")
    r1: str | None = column("the correlation between the two")
    before2: str | None = column("the mean of arm 2 at baseline")
    after2: str | None = column("the mean of arm 2 at follow-up")
    r2: str | None = column("the correlation between the two")
    r: str | None = column("a correlation")
    t: str | None = column("a t statistic")
    predictors: str | None = column("the number of predictors in its regression")
    reliability: str | None = column("Cronbach's alpha")
    items: str | None = column("the number of items behind it")
    estimate: str | None = column("a reported estimate, or cells such as 0.85 (0.70-1.02)")
    lower: str | None = column("its lower limit")
    upper: str | None = column("its upper limit")
    pvalue: str | None = column("its two-sided p-value")
    o_e: str | None = column("observed minus expected events, as from a log-rank test")
    o_e_var: str | None = column("the variance of observed minus expected events")
    correction: float | None = option("what is added to the cells of a study with a zero", "number")
    add_to: AddTo | None = choice(
        AddTo, "where the correction goes, if not to the studies with a zero cell"
    )
    double_zero: DoubleZero | None = choice(
        DoubleZero, "for studies with no events, or only events, in both arms, if not keep"
    )
    swap_events: bool | None = option(
        "analyse the participants without an event, as RevMan's swapped events do", "switch"
    )
    ci_alpha: float | None = option(
        "one minus the level of reported intervals, if not their header's or 0.05", "number"
    )
    shared_control: SharedControl | None = choice(
        SharedControl, "for rows with one control arm, which are otherwise kept with a warning"
    )


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(Options):
    """Reading the file."""

    where: str | Sequence[str] | Mapping[str, object] = option(
        "keep only these rows; also with !=, <, <=, > or >=",
        "several",
        default=(),
        metavar="COLUMN=VALUE",
    )
    totals: KeepOrDrop = choice(KeepOrDrop, "for rows that sum others", default="drop")
    sheet: str | int | None = option(
        "a workbook's sheet, or an R file's table", metavar="NAME", open=True
    )
    sep: str | None = option("the delimiter of a text file", metavar="CHARACTER")
    encoding: str | None = option("its encoding", metavar="NAME")
    decimal: DecimalMark | None = choice(DecimalMark, "the decimal mark")
    header: int | None = option("the row of the column names", "integer", metavar="ROW")
    last_row: int | None = option("the last row of data", "integer", metavar="ROW")
    text: str | Sequence[str] = option("keep as text", "several", default=(), metavar="COLUMN")
    na_values: str | Sequence[str] = option(
        "read as missing", "several", default=(), metavar="CELL"
    )
    categories: Categories = choice(
        Categories, "for categories that differ only by case or spaces", default="check"
    )
    number_repeats: bool = option("read repeated headers as n, n_2", "switch", default=False)
    max_mb: float = option("the largest file to open", "number", default=MAX_MB, metavar="MB")


@dataclass(frozen=True, kw_only=True)
class OutputOptions(Options):
    """Output."""

    natural: bool = option(
        "show the measure on its natural scale, such as a ratio or a proportion",
        "switch",
        default=False,
        commands=_FIT_AND_COMPARE,
    )
    per: float | None = option(
        "the same, per 100 or 1000", "number", metavar="N", commands=_FIT_AND_COMPARE
    )
    exp: bool = option(
        "exponentiate estimates and limits", "switch", default=False, commands=_FIT_AND_COMPARE
    )
    forest: str | os.PathLike[str] | None = option(
        "write a forest plot (png, pdf or svg)", "path", commands=_FIT
    )
    funnel: str | os.PathLike[str] | None = option("write a funnel plot", "path", commands=_FIT)
    orchard: str | os.PathLike[str] | None = option(
        "write an orchard plot, of the first term of the means or the first factor",
        "path",
        commands=_FIT,
    )
    caterpillar: str | os.PathLike[str] | None = option(
        "write a caterpillar plot", "path", commands=_FIT
    )
    leave_one_out: str | os.PathLike[str] | None = option(
        "plot the estimate without each study", "path", commands=_FIT
    )
    cumulative: str | os.PathLike[str] | None = option(
        "plot the estimate as studies are added", "path", commands=_FIT
    )
    report: str | os.PathLike[str] | None = option(
        "write a report, as one page (html) or for Word (docx)", "path", commands=_FIT
    )
    title: str | None = option(
        "the title of plots and of the report", metavar="TEXT", commands=_FIT
    )
    effect_name: str | None = option(
        "what to call the effect, as it is shown", metavar="TEXT", commands=_FIT_AND_COMPARE
    )
    coverage_reps: int | None = option(
        "the samples of the report's simulation, if not as many as suit the model; 0 for none",
        "integer",
        metavar="N",
        commands=_FIT,
    )
    arms: Sequence[str] | None = option(
        "the arms' headings in plots", "pair", metavar="NAME", commands=_FIT
    )
    favours: Sequence[str] | None = option(
        "whom each side of a plot favours", "pair", metavar=("LEFT", "RIGHT"), commands=_FIT
    )
    order: str | None = column("the order of the studies in plots", commands=_FIT)
    prediction: PredictionName | None = choice(
        PredictionName, "the prediction interval in plots and reports", commands=_FIT
    )


@dataclass(frozen=True)
class Request(
    ModelOptions, InferenceOptions, RawDataOptions, NetworkOptions, ReadingOptions, OutputOptions
):
    """What to compute from a sheet. The groups of options are its bases."""

    formula: str | None = None

    @property
    def model_name(self) -> ModelName:
        """The model, which random terms or an assumed correlation make the multilevel one."""
        dependent = bool(self.random) or self.rho is not None
        return "multilevel" if self.model == "random" and dependent else self.model

    @property
    def plots(self) -> dict[str, str]:
        """The file for each plot that is wanted, by its option."""
        return {name: target for name in PLOTS if (target := getattr(self, name))}

    def gives(self, name: str) -> bool:
        """Whether an option without a default is in use."""
        return (value := getattr(self, name)) is not None and value is not False
