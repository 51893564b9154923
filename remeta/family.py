"""A `Family` declares a kind of model to the command line, the plots, the report and reviews.

Each built-in one is in ``families/<name>/family.py``. Declarations import no numerical library,
so that ``--help`` is quick: they name the family's code by `deferred`.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypeVar

from .exceptions import DataError
from .messages import ForModels, Message, Option, Words
from .options import Options, declared

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from .core.estimate import Estimate
    from .core.numerics.design import DesignMatrix
    from .graphics.forest_rows import ForestRows, ForestSettings
    from .graphics.funnel import FunnelPoints
    from .models.base import MetaRegression
    from .reading.found import FoundTable
    from .reading.table import CellTable
    from .report.outline import Outline
    from .request import Request
    from .results.base import MetaRegressionResults
    from .results.fitted import Results
    from .results.protocols.estimands import Estimand
    from .results.protocols.fit import Fit
    from .sheets.sheet import Sheet
    from .simulation.designs import Sample

Ability: TypeAlias = Literal[
    # Its formula takes covariates.
    "moderators",
    # It has a between-study variance among its parameters.
    "tau2",
    # Each row is one study's estimate of one effect: funnel, orchard and bubble plots, and means.
    "study effects",
    # Those rows are independent, with known variances: trim and fill, PET-PEESE, permutation.
    "inverse variance",
    # Egger's regression is valid for its effects.
    "egger",
    # It is refitted to some of the studies: leave-one-out, influence, subgroups.
    "subsets",
    # Profile intervals and likelihood-ratio tests.
    "likelihood",
    # Knapp-Hartung, Skovgaard, Bartlett and the resampling methods.
    "small-sample corrections",
    # t tests on Satterthwaite's degrees of freedom.
    "satterthwaite",
    # ``res.posterior()``, and the integrated method.
    "posterior",
    # Data can be drawn from a fit, for ``calibrate``.
    "simulation",
]
# Why a review looks for another model than the one that its plan names.
Occasion: TypeAlias = Literal["sparse counts", "too few events", "common effect"]

DEFAULT_MODEL = "random"
_USE_THE_MAIN_MODEL = Message(
    " is for the random-effects model of independent effects with known variances. ",
    ForModels(
        "Fit it with remeta.from_formula, without random= or a covariance matrix.",
        Message("Leave out ", Option("model"), ", ", Option("random"), " and ", Option("rho"), "."),
    ),
)
Loaded = TypeVar("Loaded")


@dataclass(frozen=True)
class _Deferred:
    module: str
    name: str

    def load(self) -> Any:
        return getattr(importlib.import_module(self.module), self.name)

    def __call__(self, *arguments: object) -> object:
        return self.load()(*arguments)


def deferred(package: str, path: str) -> Any:
    """Stand in for ``"module.name"`` within a package, which is imported on first use."""
    module, _, name = path.rpartition(".")
    return _Deferred(f"{package}.{module}", name)


def loaded(value: Loaded) -> Loaded:
    """Return what a `deferred` value stands for. Any other value is returned as it is."""
    return value.load() if isinstance(value, _Deferred) else value


@dataclass(frozen=True, kw_only=True)
class SheetRules:
    """What a family takes from a sheet and from the shared options, and how it fits that.

    By default a sheet has a row for each study, and the model's ``from_formula`` gets the
    `columns`, the `shared_options` and the family's own options as keywords.

    Attributes
    ----------
    columns : tuple of str
        The options that name a column for the model.
    implied : tuple of str
        Those of the `columns` that default to the column of their own name.
    shared_options : tuple of str
        Which of ``penalty``, ``lam``, ``tau2`` and ``measure`` the model takes.
    refuses : tuple of str
        Shared options that other families take as a matter of course, and this one does not.
    measures : tuple of str
        The values of ``measure`` that it accepts; empty for all.
    takes_raw_data : bool
        Whether the model gets the measure's columns, such as counts, and not the computed effects.
    default_penalty : str
    revman_models : tuple of str
        For a model without estimators, the values of ``penalty`` that reproduce RevMan.
    read, fit : callable, optional
        Replace the usual steps from a table to a `Sheet`, and from that to results.
    find_headers, usable_options : callable, optional
        Go with `read`: raise if a column is missing, and name every option that the request may
        give. The options in `header_stems` may name only a part of some headers.
    grouping_headers, model_arguments, assumption : callable, optional
        Add to the usual steps: name columns to read as groups, change the model's keywords, and
        word what the options assume.
    """

    columns: tuple[str, ...] = ()
    implied: tuple[str, ...] = ()
    shared_options: tuple[str, ...] = ()
    refuses: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    takes_raw_data: bool = False
    default_penalty: str = "reml"
    revman_models: tuple[str, ...] = ()
    read: Callable[[FoundTable, Request], Sheet] | None = None
    fit: Callable[[Sheet, Request], MetaRegressionResults] | None = None
    find_headers: Callable[[Request, CellTable], object] | None = None
    usable_options: Callable[[Request], set[str]] | None = None
    header_stems: tuple[str, ...] = ()
    grouping_headers: Callable[[Request, Collection[str]], list[str]] | None = None
    model_arguments: Callable[[Sheet, Request, dict[str, Any]], dict[str, Any]] | None = None
    assumption: Callable[[Sheet, Request], str] | None = None


class StandIn(NamedTuple):
    """Another analysis of an outcome: the changes to its request, and what to tell the reader.

    One that `needs_homogeneity` is passed over if the studies differ by more than chance.
    """

    changes: dict[str, Any]
    notes: tuple[str, ...] = ()
    needs_homogeneity: bool = False


class TemplateSheet(NamedTuple):
    """A family's sheet in the template, or in a Cochrane download.

    `inputs` and the `further` ones have the header of each option. `outcome_columns` has the option
    of each column that it adds to the sheet of outcomes, and `help` says how to fill it in.
    """

    title: str
    inputs: dict[str, str]
    further: dict[str, str]
    outcome_columns: dict[str, str]
    help: str


class SummaryLine(NamedTuple):
    """A row of a family's own summary of findings: the estimand that it is of, and its evidence."""

    estimand: str
    cells: list[str]
    studies: int
    participants: float


@dataclass(frozen=True, kw_only=True)
class ReviewRules:
    """What a review does with an outcome of a family.

    Attributes
    ----------
    pools_studies : bool
        Whether it pools independent studies, so that it gets a forest plot with subtotals.
    takes_empirical_prior : bool
        Whether the empirical approach may give it a prior for tau.
    checks_common_effect : bool
        Whether the common-effect fit is a default sensitivity analysis.
    usual_model : str or None
        The model with which other programs' default methods are shown beside it.
    serves_one_study : bool
        Whether it can be fitted to a single study.
    may_lack_limits : bool
        Whether few events can leave its confidence interval unbounded.
    gives_way : bool
        Whether another family may take its place where events are too few.
    stand_ins : callable, optional
        The analyses that this family offers in the place of another's, best first.
    simpler : tuple of StandIn
        For a family that fits its sheets itself: what to try, in turn, if studies are too few.
    summary : callable, optional
        The headings, lines and note of an outcome's own summary of findings.
    template : TemplateSheet, optional
    """

    pools_studies: bool = False
    takes_empirical_prior: bool = False
    checks_common_effect: bool = False
    usual_model: str | None = None
    serves_one_study: bool = False
    may_lack_limits: bool = False
    gives_way: bool = True
    stand_ins: Callable[[Occasion, Request, Sheet], list[StandIn]] | None = None
    simpler: tuple[StandIn, ...] = ()
    summary: Callable[[Fit, Request], tuple[list[str], list[SummaryLine], str]] | None = None
    template: TemplateSheet | None = None


@dataclass(frozen=True, kw_only=True)
class Family:
    """A kind of model, with all that the front ends need to know of it.

    Attributes
    ----------
    name : str
        The value of ``--model``.
    kind : str
        Its name in saved results and in JSON. The model class has the same as ``_kind``.
    summary : str
        A line for ``--help``.
    model : type
    options : type
        A dataclass of the options that are its own.
    chosen_by : tuple of str
        Those of its options that select this family when no model is named.
    abilities : frozenset of `Ability`
        What is not among them is refused with the name of the function and the `refusal`.
    has_dependent_effects : bool
        Whether it allows for several rows from the same people.
    costly : bool
        Whether every fit is a slow numerical search, so that reports simulate fewer.
    estimands : callable, optional
        The quantities that a fit stands for, if that is not one pooled effect.
    forest : callable, optional
        The rows of its forest plot. By default the studies, with a panel for each estimand.
    forest_figure : callable, optional
        Its whole forest plot, if that has another form than rows beside one panel.
    plots : dict
        Its own plots, by the names of the options that ask for them.
    tables : dict
        Its own tables for other programs, by the names of the options that ask for their files.
    funnel : callable, optional
        The points of its funnel plot, given the user's ``order``, if its rows are no studies.
    outline : Outline, optional
        The parts of its report, if not the usual ones.
    simulated_fits : dict
        Ways to fit a batch of simulated samples, by the names that ``simulation.run`` takes.
    """

    name: str
    kind: str
    summary: str
    model: type[MetaRegression]
    options: type[Options] = Options
    chosen_by: tuple[str, ...] = ()
    abilities: frozenset[Ability] = frozenset()
    refusal: Words = _USE_THE_MAIN_MODEL
    has_dependent_effects: bool = False
    costly: bool = False
    sheet: SheetRules = SheetRules()
    estimands: Callable[[Fit], list[Estimand]] | None = None
    forest: Callable[[Fit, ForestSettings], ForestRows] | None = None
    forest_figure: Callable[[Fit, ForestSettings], Figure] | None = None
    plots: Mapping[str, Callable[[Results], Figure]] = field(default_factory=dict)
    tables: Mapping[str, Callable[[Results, Request], pd.DataFrame]] = field(default_factory=dict)
    funnel: Callable[[Fit, Sequence[str] | None], FunnelPoints] | None = None
    outline: Outline | None = None
    review: ReviewRules = ReviewRules()
    simulated_fits: Mapping[str, Callable[[DesignMatrix, Sample], Estimate]] = field(
        default_factory=dict
    )

    @cached_property
    def model_options(self) -> tuple[str, ...]:
        """The names of the options that describe its model: columns, shared and its own."""
        own = (
            row.name
            for row in declared(self.options)
            if row.name not in {*self.plots, *self.tables}
        )
        return tuple(dict.fromkeys([*self.sheet.columns, *self.sheet.shared_options, *own]))


# By the value of --model. Importing remeta registers the built-in ones.
FAMILIES: dict[str, Family] = {}


def register(family: Family) -> None:
    """Make a family known to the command line, ``fit_file``, plans and ``load``."""
    for other in FAMILIES.values():
        if other.name == family.name or other.kind == family.kind:
            raise DataError(f"The family {other.name!r} has that name or kind. Choose another.")
    FAMILIES[family.name] = family


def family_of_kind(kind: str) -> Family:
    """Return the family that a model or a saved result names."""
    for family in FAMILIES.values():
        if family.kind == kind:
            return family
    raise DataError(f"This release of remeta has no {kind!r} model. Upgrade remeta.")
