"""The request: the options that all families of models share, each defined once."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from .choices import (
    AddTo,
    Alternative,
    Averaging,
    Better,
    Categories,
    ComparisonType,
    DecimalMark,
    DoubleZero,
    EstimatorName,
    KeepOrDrop,
    MeasureName,
    MethodName,
    ModelName,
    OutcomeType,
    PredictionName,
    SharedControl,
)
from .family import DEFAULT_MODEL, FAMILIES, Family
from .limits import MAX_COEFFICIENTS, MAX_MB
from .options import FIT_ONLY, DeclaredOption, Options, choice, column, declared, option, output
from .priors.written import PRIOR_FORMS

if TYPE_CHECKING:
    from .penalties import Penalty
    from .results.credible import PriorChoice


PLOTS = ("forest", "funnel", "leave_one_out", "cumulative", "orchard", "caterpillar")
_FIT_AND_COMPARE = ("fit", "compare")
OwnOptions = TypeVar("OwnOptions", bound=Options)


@dataclass(frozen=True, kw_only=True)
class ModelOptions(Options):
    """The model."""

    var: str | None = column("column of within-study variances")
    se: str | None = column("column of standard errors, as an alternative to variances")
    labels: str | None = column("column of study names; default: the one called Study or Author")
    model: ModelName = option("the model to fit", default=DEFAULT_MODEL, choices=FAMILIES.keys())
    penalty: EstimatorName | Literal["empirical"] | Penalty | None = choice(
        Literal[EstimatorName, "empirical"],
        "how to estimate the between-study variance tau2; default: reml. fixed gives the "
        "common-effect model, and empirical uses a prior from published medical reviews",
        open=True,
        aliases=("estimator",),
    )
    outcome_type: OutcomeType | None = choice(
        OutcomeType, "type of outcome, which narrows the empirical prior"
    )
    comparison_type: ComparisonType | None = choice(
        ComparisonType,
        "type of comparison, which the empirical prior needs with a type of outcome; other means "
        "a non-pharmacological treatment",
    )
    lam: float | None = option(
        "strength of the ridge penalty; default: chosen by cross-validation", "number"
    )
    tau2: float | None = option(
        "between-study variance to use with the fixed penalty; default: 0", "number"
    )
    cluster: str | None = column(
        "column that groups dependent effects, for cluster-robust standard errors"
    )
    cov_type: Literal["cr1", "cr2"] | None = choice(
        Literal["cr1", "cr2"],
        "small-sample correction of cluster-robust standard errors; default: cr2",
    )
    weights: str | None = column("column of study weights, to replace the inverse-variance ones")
    df: str | None = column(
        "column of degrees of freedom, for the variances or for reported statistics"
    )
    max_coefficients: int | None = option(
        f"most coefficients that a model may have; default: {MAX_COEFFICIENTS}",
        "integer",
        metavar="N",
    )


@dataclass(frozen=True, kw_only=True)
class InferenceOptions(Options):
    """Tests and intervals."""

    method: MethodName | None = choice(
        MethodName,
        "method for p-values and confidence intervals; default: profile likelihood, or "
        "Knapp-Hartung after a moment estimator",
        open=True,
        commands=FIT_ONLY,
    )
    alpha: float = option("significance level, so that 0.05 gives 95% CIs", "number", default=0.05)
    test: str | None = option(
        'hypothesis to test: a term of the formula, or a constraint such as "x = 0.1"',
        metavar="HYPOTHESIS",
        commands=_FIT_AND_COMPARE,
    )
    alternative: Alternative = choice(
        Alternative,
        "alternative hypothesis of the test",
        default="two-sided",
        commands=_FIT_AND_COMPARE,
    )
    null: float | None = option(
        "value to test the pooled effect against, on the scale of the output",
        "number",
        commands=_FIT_AND_COMPARE,
    )
    tau_prior: str | PriorChoice | None = option(
        f"add a Bayesian analysis with this prior for tau: {PRIOR_FORMS}",
        metavar="PRIOR",
        open=True,
        commands=FIT_ONLY,
    )
    coef_prior: str | Sequence[str] | Mapping[str, object] | None = option(
        "add a Bayesian analysis with this prior for a coefficient, on the scale of the model "
        "(the log scale for ratios)",
        "several",
        metavar="NAME=normal:MEAN,SD",
        commands=FIT_ONLY,
    )
    by: str | None = column(
        "column of subgroups, to fit each separately and test for differences", commands=FIT_ONLY
    )
    means: str | Sequence[str] | None = option(
        'add the marginal means for a moderator, or for a combination such as "a:b"',
        "several",
        metavar="TERM",
        commands=FIT_ONLY,
    )
    at: str | Sequence[str] | Mapping[str, object] | None = option(
        "values of a moderator at which to compute the marginal means",
        "several",
        metavar="NAME=VALUES",
        commands=FIT_ONLY,
    )
    average: Averaging | None = choice(
        Averaging,
        "how marginal means weight the levels of other factors; default: equal",
        commands=FIT_ONLY,
    )
    reps: int | None = option(
        "number of replicates for resampling or simulation", "integer", metavar="N"
    )
    seed: int = option("seed of the random numbers", "integer", default=0)


@dataclass(frozen=True, kw_only=True)
class RawDataOptions(Options):
    """Effects from raw data (each column defaults to the one of the option's name)."""

    measure: MeasureName | None = choice(MeasureName, "effect measure to compute from raw data")
    mean1: str | None = column("means of arm 1 (treated), or cells such as 3.2 (1.1)")
    sd1: str | None = column("standard deviations of arm 1")
    n1: str | None = column("sample sizes of arm 1")
    se1: str | None = column("standard errors of arm 1's means, for rows without an SD")
    median1: str | None = column(
        "medians of arm 1, or cells such as 5 (3-8), for rows without a mean"
    )
    quartiles1: Sequence[str] | None = option(
        "columns with the quartiles of arm 1", "pair", metavar=("LOW", "HIGH")
    )
    limits1: Sequence[str] | None = option(
        "columns with the CI of arm 1's mean, for rows without an SD",
        "pair",
        metavar=("LOW", "HIGH"),
    )
    range1: Sequence[str] | None = option(
        "columns with the minimum and maximum of arm 1", "pair", metavar=("LOW", "HIGH")
    )
    mean2: str | None = column("means of arm 2 (control), or cells such as 3.2 (1.1)")
    sd2: str | None = column("standard deviations of arm 2")
    n2: str | None = column("sample sizes of arm 2")
    se2: str | None = column("standard errors of arm 2's means, for rows without an SD")
    median2: str | None = column(
        "medians of arm 2, or cells such as 5 (3-8), for rows without a mean"
    )
    quartiles2: Sequence[str] | None = option(
        "columns with the quartiles of arm 2", "pair", metavar=("LOW", "HIGH")
    )
    limits2: Sequence[str] | None = option(
        "columns with the CI of arm 2's mean, for rows without an SD",
        "pair",
        metavar=("LOW", "HIGH"),
    )
    range2: Sequence[str] | None = option(
        "columns with the minimum and maximum of arm 2", "pair", metavar=("LOW", "HIGH")
    )
    events1: str | None = column("events in arm 1 (treated), or cells such as 12/50")
    nonevents1: str | None = column("participants of arm 1 without an event, in place of its size")
    time1: str | None = column("person-time at risk in arm 1")
    events2: str | None = column("events in arm 2 (control), or cells such as 12/50")
    nonevents2: str | None = column("participants of arm 2 without an event, in place of its size")
    time2: str | None = column("person-time at risk in arm 2")
    mean: str | None = column("means of a single group")
    sd: str | None = column("standard deviations of a single group")
    n: str | None = column("sample sizes of a single group")
    events: str | None = column("events in a single group")
    nonevents: str | None = column("participants without an event, in place of the group's size")
    time: str | None = column("person-time at risk in a single group")
    before: str | None = column("means of a single group at baseline")
    after: str | None = column("means of a single group at follow-up")
    before1: str | None = column("means of arm 1 at baseline")
    after1: str | None = column("means of arm 1 at follow-up")
    r1: str | None = column("correlations between baseline and follow-up in arm 1")
    before2: str | None = column("means of arm 2 at baseline")
    after2: str | None = column("means of arm 2 at follow-up")
    r2: str | None = column("correlations between baseline and follow-up in arm 2")
    r: str | None = column("correlations: the effects, or those between baseline and follow-up")
    t: str | None = column("t statistics")
    predictors: str | None = column("numbers of predictors, for partial correlations")
    reliability: str | None = column("values of Cronbach's alpha")
    items: str | None = column("numbers of items, for Cronbach's alpha")
    estimate: str | None = column("reported estimates, or cells such as 0.85 (0.70-1.02)")
    lower: str | None = column("lower limits of the reported CIs")
    upper: str | None = column("upper limits of the reported CIs")
    pvalue: str | None = column("reported two-sided p-values")
    o_e: str | None = column("observed minus expected events (O-E), as from a log-rank test")
    o_e_var: str | None = column("variances of O-E")
    correction: float | None = option(
        "continuity correction for studies with a zero cell; default: 0.5", "number"
    )
    add_to: AddTo | None = choice(
        AddTo,
        "where to add the continuity correction: to studies with a zero cell (the default), to "
        "all studies, or to the variance alone",
    )
    double_zero: DoubleZero | None = choice(
        DoubleZero,
        "what to do with studies that have no events, or only events, in both arms; default: keep",
    )
    swap_events: bool | None = option(
        "analyse the participants without an event, as RevMan's swapped events do", "switch"
    )
    ci_alpha: float | None = option(
        "significance level of the reported CIs; default: what their header says, or 0.05", "number"
    )
    shared_control: SharedControl | None = choice(
        SharedControl,
        "what to do with rows of one study that share a control arm; default: keep them and warn",
    )


@dataclass(frozen=True, kw_only=True)
class TrialOptions(Options):
    """Trials as they report (a row with a blank cell is an ordinary trial)."""

    mixed: bool | None = option(
        "let each row give what it has: the measure's columns, or an estimate with its CI, its SE "
        "or its p-value, or O-E and V",
        "switch",
    )
    estimate_se: str | None = column(
        "standard errors of the reported estimates; for a ratio, of its logarithm"
    )
    sample_size: str | None = column("participants of the trials that give only an estimate")
    icc: str | None = column("intracluster correlations of the cluster-randomised trials")
    cluster_size: str | None = column("mean numbers of participants in a cluster")
    crossover: str | None = column("correlations between the periods of the cross-over trials")
    scale_direction: str | None = column(
        'column that says "higher is better" or "lower is better" of a study\'s scale'
    )
    pooled_direction: Better | None = choice(
        Better, "which values are better once the scales are aligned; in a plan, that of better"
    )
    change: str | None = column('column that says whether a study gives "change" or "final" scores')
    missing_sd: Literal["drop", "borrow"] | None = choice(
        Literal["drop", "borrow"],
        "what to do with a trial without a standard deviation; default: drop. borrow gives it "
        "the pooled one of the other trials",
    )


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(Options):
    """Reading the file."""

    where: str | Sequence[str] | Mapping[str, object] = option(
        "keep only the rows that meet this condition, which may also use !=, <, <=, > or >=",
        "several",
        default=(),
        metavar="COLUMN=VALUE",
    )
    totals: KeepOrDrop = choice(
        KeepOrDrop, "what to do with rows of totals and subtotals", default="drop"
    )
    sheet: str | int | None = option(
        "sheet of a workbook, or table of an R file, to read", metavar="NAME", open=True
    )
    sep: str | None = option("delimiter of a text file; default: detected", metavar="CHARACTER")
    encoding: str | None = option("encoding of a text file; default: detected", metavar="NAME")
    decimal: DecimalMark | None = choice(DecimalMark, "decimal mark; default: detected")
    header: int | None = option(
        "number of the row with the column names; default: detected", "integer", metavar="ROW"
    )
    last_row: int | None = option("number of the last row to read", "integer", metavar="ROW")
    text: str | Sequence[str] = option(
        "column to read as text, even if it holds numbers", "several", default=(), metavar="COLUMN"
    )
    na_values: str | Sequence[str] = option(
        "content of a cell that means a missing value", "several", default=(), metavar="CELL"
    )
    categories: Categories = choice(
        Categories,
        "what to do with categories that differ only by case or spaces",
        default="check",
    )
    number_repeats: bool = option(
        "accept repeated column names, and read them as n, n_2 and so on", "switch", default=False
    )
    max_mb: float = option(
        "size of the largest file to open, in megabytes", "number", default=MAX_MB, metavar="MB"
    )


@dataclass(frozen=True, kw_only=True)
class OutputOptions(Options):
    """Output."""

    natural: bool = option(
        "back-transform the measure to its natural scale, such as a ratio or a proportion",
        "switch",
        default=False,
        commands=_FIT_AND_COMPARE,
    )
    per: float | None = option(
        "show proportions or rates per N, such as 1000",
        "number",
        metavar="N",
        commands=_FIT_AND_COMPARE,
    )
    exp: bool = option(
        "exponentiate estimates and intervals", "switch", default=False, commands=_FIT_AND_COMPARE
    )
    forest: str | os.PathLike[str] | None = output("write a forest plot (png, pdf or svg)")
    funnel: str | os.PathLike[str] | None = output("write a funnel plot")
    orchard: str | os.PathLike[str] | None = output(
        "write an orchard plot, for the first term with marginal means or else the first factor"
    )
    caterpillar: str | os.PathLike[str] | None = output("write a caterpillar plot")
    leave_one_out: str | os.PathLike[str] | None = output(
        "write a plot of the estimate without each study in turn"
    )
    cumulative: str | os.PathLike[str] | None = output("write a cumulative forest plot")
    report: str | os.PathLike[str] | None = output(
        "write a report, as a web page (html) or for Word (docx)"
    )
    title: str | None = option(
        "title of the plots and the report", metavar="TEXT", commands=FIT_ONLY
    )
    effect_name: str | None = option(
        'name of the effect in the output, such as "hazard ratio"',
        metavar="TEXT",
        commands=_FIT_AND_COMPARE,
    )
    coverage_reps: int | None = option(
        "replicates in the report's simulation of coverage, or 0 to skip it; default: 2000, and "
        "100 for slow models",
        "integer",
        metavar="N",
        commands=FIT_ONLY,
    )
    arms: Sequence[str] | None = option(
        "names of the two arms in plots", "pair", metavar="NAME", commands=FIT_ONLY
    )
    favours: Sequence[str] | None = option(
        "what the left and the right side of a forest plot favour",
        "pair",
        metavar=("LEFT", "RIGHT"),
        commands=FIT_ONLY,
    )
    order: str | None = column("column by which to sort the studies in plots", commands=FIT_ONLY)
    prediction: PredictionName | None = choice(
        PredictionName,
        "prediction interval in plots and reports; default: integrated, where that applies",
        commands=FIT_ONLY,
    )


@dataclass(frozen=True)
class SharedOptions(
    ModelOptions, InferenceOptions, RawDataOptions, TrialOptions, ReadingOptions, OutputOptions
):
    """The formula, and the groups of options that do not belong to one family."""

    formula: str | None = None


@dataclass(frozen=True)
class Request(SharedOptions):
    """What to compute from a sheet. Build it with `of`.

    `of_families` has the values that were given for options of any family, so that one which does
    not suit the chosen model can be refused by name. A family reads its own with `own`.
    """

    of_families: Mapping[str, object] = field(default_factory=dict, hash=False, kw_only=True)

    @classmethod
    def of(cls, formula: str | None = None, **options: Any) -> Request:
        """Return the request for a formula and options, whether shared or of a family."""
        of_families = {}
        for name, row in family_options().items():
            if (value := options.pop(name, None)) is not None:
                value = row.spec.read(name, value)
                if value != row.default:
                    of_families[name] = value
        return cls(formula, **options, of_families=of_families)

    def as_dict(self) -> dict[str, Any]:
        """Return the arguments with which `of` builds this request."""
        shared = {name: value for name, value in vars(self).items() if name != "of_families"}
        return {**shared, **self.of_families}

    def changed(self, **changes: Any) -> Request:
        """Return a copy with other values for some options, whether shared or of a family."""
        return Request.of(**(self.as_dict() | changes))

    @property
    def family(self) -> Family:
        """The family that `model` names, or that options such as random terms select."""
        if self.of_families and self.model == DEFAULT_MODEL:
            for family in FAMILIES.values():
                if any(self.of_families.get(name, ()) != () for name in family.chosen_by):
                    return family
        return FAMILIES[self.model]

    def own(self, options: type[OwnOptions]) -> OwnOptions:
        """Return the values of a family's options, as an instance of its dataclass."""
        names = (row.name for row in declared(options))
        return options(
            **{name: self.of_families[name] for name in names if name in self.of_families}
        )

    def value(self, name: str) -> Any:
        """Return the value of any option by its name; None for a family's that was not given."""
        return vars(self)[name] if name in vars(self) else self.of_families.get(name)

    def gives(self, name: str) -> bool:
        """Return whether an option without a default is in use."""
        return (value := self.value(name)) is not None and value is not False

    @property
    def has_dependent_effects(self) -> bool:
        """Whether clusters or the model allow for several rows from the same people."""
        return bool(self.cluster) or self.family.has_dependent_effects

    @property
    def plots(self) -> dict[str, str]:
        """The file for each plot that is wanted, by the name of its option."""
        return {name: target for name in plot_options() if (target := self.value(name))}

    @property
    def tables(self) -> dict[str, str]:
        """The file for each of a family's tables that is wanted, by the name of its option."""
        return {name: target for name in table_file_options() if (target := self.value(name))}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            # Programs read ``analysis.request.steps`` and the like as attributes.
            if name not in family_options():
                raise AttributeError(name)
            return self.of_families.get(name, family_options()[name].default)


def family_options() -> dict[str, DeclaredOption]:
    """Return the options of all families by name. Two families may declare the same one."""
    options: dict[str, DeclaredOption] = {}
    for family in FAMILIES.values():
        for row in declared(family.options):
            options.setdefault(row.name, row)
    return options


def all_options() -> list[DeclaredOption]:
    """Return every option of an analysis: the shared ones, and then each family's."""
    return [*declared(Request), *family_options().values()]


def plot_options() -> list[str]:
    """Return the names of the options that ask for a plot, shared or of a family."""
    return [*PLOTS, *(name for family in FAMILIES.values() for name in family.plots)]


def table_file_options() -> list[str]:
    """Return the names of the options that ask for a family's table as a file."""
    return [name for family in FAMILIES.values() for name in family.tables]
