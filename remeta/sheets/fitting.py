"""From a sheet to the results of its model."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.estimators import NAMED, Estimator, Fixed, Likelihood, as_estimator
from ..core.numerics.linalg import Array
from ..effect_sizes.measures import MEASURES, Measure
from ..effect_sizes.scale import Scale
from ..effect_sizes.transforms import NaturalScale
from ..exceptions import DataError, NoVarianceError
from ..family import loaded
from ..inputs.columns import as_numbers, rows_at
from ..inputs.factors import allowing_coefficients
from ..messages import Option
from ..penalties import RidgePenalty
from ..record import Note, add_notes, record, recording, warn
from ..request import Request
from ..results.base import MetaRegressionResults
from ..results.presentation import Presentation, arms_of
from ..validation import check_variance, choose
from . import exports
from .belonging import check_together
from .columns import arm_names
from .controls import with_shared_controls
from .empirical import with_prior
from .extraction import designs
from .extraction.means import refuse_mixed_scores
from .extraction.rows import OWN_EFFECT, RowData
from .sheet import Sheet
from .trials import Trials

_ESTIMATOR_OPTIONS = ("penalty", "lam", "tau2")
# The options that go to a measure's function, with its names for them.
MEASURE_OPTIONS = {
    "correction": "correction",
    "double_zero": "double_zero",
    "add_to": "add_to",
    "ci_alpha": "alpha",
}


@dataclass(frozen=True)
class PreparedSheet:
    """A sheet that is ready to be fitted: shared controls are dealt with, and effects computed.

    `left_out` has the labels of the studies that got no effect, for their zero cells. If it
    `is_sparse`, its counts are too small for a normal model of their effects.
    """

    sheet: Sheet
    presentation: Presentation
    left_out: list[object]
    is_sparse: bool


def fit_sheet(sheet: Sheet, request: Request) -> MetaRegressionResults:
    """Compute the effects of these rows, and fit the model."""
    with sheet.advising():
        return fit_prepared(prepare(sheet, request), request)


def prepare(sheet: Sheet, request: Request) -> PreparedSheet:
    """Deal with shared controls, compute the effects, and say how they are to be shown."""
    if request.measure:
        # Once arms are merged, the export's own estimates no longer follow from them.
        exports.check_estimates(sheet.table, request.measure, sheet.columns)
    is_independent = not request.has_dependent_effects
    trials = Trials.of(sheet, request) if is_independent and sheet.identities.may_repeat else None
    sheet = with_shared_controls(sheet, request)
    check_together(sheet, request, trials.recurring if trials else [])
    rules = request.family.sheet
    preparation = []
    left_out = []
    is_sparse = False
    sizes = _sizes(sheet)
    if request.measure:
        sheet = _without_placeholders(sheet, request.measure, rules.takes_raw_data)
    data = sheet.row_data()
    refuse_mixed_scores(data, request)
    if "crossover" in data.columns:
        designs.pair_periods(data, request)
    if rules.takes_raw_data:
        designs.reduce_to_effective_sizes(data)
    sheet = replace(sheet, columns=data.columns)
    if request.measure and not rules.takes_raw_data:
        effects = effects_of(sheet, request, MEASURES[request.measure])
        sheet = _with_effects(sheet, effects)
        preparation = _corrections(effects)
        left_out = effects.attrs.get("dropped", [])
        is_sparse = effects.attrs.get("sparse", False)
    if "icc" in sheet.columns and not rules.takes_raw_data:
        data = sheet.row_data()
        designs.inflate_variances(data)
        sheet = replace(sheet, columns=data.columns)
    if rules.assumption:
        preparation.append(rules.assumption(sheet, request))
    presentation = presentation_of(sheet, request, tuple(filter(None, preparation)))
    caveat = trials.caveat(request.shared_control in (None, "keep")) if trials else ""
    presentation = replace(presentation, sizes=sizes, caveat=caveat)
    return PreparedSheet(sheet, presentation, left_out, is_sparse)


def fit_prepared(prepared: PreparedSheet, request: Request) -> MetaRegressionResults:
    """Fit the model. The request may differ from that of `prepare` in estimator and method."""
    sheet = prepared.sheet
    rules = request.family.sheet
    if not rules.takes_raw_data and has_no_events(sheet, request):
        raise DataError(
            "There are no events in either arm, so there is no ratio to estimate. Check the "
            "columns, or use ",
            Option("measure", "rd"),
            ".",
        )
    arguments = _arguments(sheet, with_prior(sheet, request))
    presentation = replace(prepared.presentation, method=request.method)
    model = loaded(request.family.model)
    with allowing_coefficients(request.max_coefficients), _without_second_note(prepared.left_out):
        try:
            return model._fit_table(sheet.formula, sheet.data, presentation, arguments)
        except NoVarianceError as error:
            if request.tau_prior is None:
                raise
            warn(f"{error.reason} The fit is the common effect: report the posterior.")
        common = {**arguments, "estimator": Fixed()}
        return model._fit_table(sheet.formula, sheet.data, presentation, common)


def has_no_events(sheet: Sheet, request: Request) -> bool:
    """Return whether the measure is a ratio of events, and no study has one."""
    if request.measure is None or OWN_EFFECT[0] in sheet.columns:
        return False
    measure = MEASURES[request.measure]
    events = [sheet.columns[name] for name in ("events1", "events2") if name in measure.columns]
    return bool(events) and measure.log and not any(column.any() for column in events)


def _sizes(sheet: Sheet) -> Array | None:
    """Return the participants of each row, if the sheet gives them."""
    names = [name for name in ("n", "n1", "n2") if name in sheet.columns]
    if not names and "sample_size" not in sheet.columns:
        return None
    data = sheet.row_data()
    in_arms = np.sum([data[name] for name in names or ["n"]], axis=0)
    return np.where(data.has("sample_size"), data["sample_size"], in_arms)


@contextmanager
def _without_second_note(left_out: list[object]) -> Iterator[None]:
    """Drop the model's note on rows that it lacks, where the measure has said why already."""
    notes: list[Note] = []
    try:
        with recording() as notes:
            yield
    finally:
        add_notes(note for note in notes if not left_out or list(note.incomplete_rows) != left_out)


def _without_placeholders(sheet: Sheet, measure: str, raw: bool) -> Sheet:
    """Put an export's own effects beside its arms, where those are placeholders."""
    if not sheet.table.known:
        return sheet
    index = sheet.data.index
    effect, var = exports.inverse_variance(sheet.table, measure)
    placeholders = ~np.isnan(effect)
    of_single = exports.of_single_participants(sheet.table, measure)
    effect, var = np.where(placeholders, (effect, var), of_single)
    rows = ~np.isnan(effect)
    if not rows.any():
        return sheet
    inputs = {name: sheet.columns[name].mask(rows) for name in MEASURES[measure].columns}
    if placeholders.any():
        said = f"The export has placeholders for the arms in {rows_at(placeholders, index)}"
        if raw:
            raise DataError(said, ", and this model needs them. Leave out ", Option("model"), ".")
        label = MEASURES[measure].label
        record(
            "guessed", said, f", so its inverse-variance columns were used there, as the {label}."
        )
    if (single := rows & ~placeholders).any():
        record(
            "caution",
            f"An arm of one participant has a standard deviation in {rows_at(single, index)}. It "
            "was used as it stands, as in RevMan.",
        )
    data = RowData(sheet.columns | inputs, index)
    data.give_effect(rows, effect, var)
    return replace(sheet, columns=data.columns)


def effects_of(sheet: Sheet, request: Request, measure: Measure) -> pd.DataFrame:
    """Return the measure's effects and variances, from the sheet's columns."""
    inputs = {
        name: sheet.columns[name]
        for name in (*measure.columns, "df")
        if name in sheet.columns and measure.takes(name)
    }
    options = {
        to: getattr(request, name)
        for name, to in MEASURE_OPTIONS.items()
        if request.gives(name) and measure.takes(to)
    }
    if sheet.stated.ci_alpha is not None and measure.takes("alpha"):
        options["alpha"] = sheet.stated.ci_alpha
    effects = measure.compute(**inputs, **options)
    if OWN_EFFECT[0] in sheet.columns:
        given = np.column_stack([sheet.columns[name] for name in OWN_EFFECT])
        rows = ~np.isnan(given[:, 0])
        effects.loc[rows, ["effect", "var"]] = given[rows]
    return effects


def _with_effects(sheet: Sheet, effects: pd.DataFrame) -> Sheet:
    if "effect" in sheet.data:
        raise DataError(
            "With ", Option("measure"), ", a moderator cannot be called effect. Write it as Effect."
        )
    computed = {name: effects[name] for name in effects.columns.drop("effect")}
    return replace(
        sheet,
        formula=f"effect {sheet.formula}",
        data=sheet.data.assign(effect=effects["effect"].to_numpy()),
        columns=computed | sheet.columns,
    )


def _corrections(effects: pd.DataFrame) -> list[str]:
    """Return what became of zero cells, in words for a report."""
    done = effects.attrs
    sentences = []
    if done.get("add_to") == "all":
        sentences.append(f"In every study, {done['correction']:g} was added to every cell.")
    elif done.get("corrected"):
        purpose = " to compute the variance" if done["add_to"] == "variance" else ""
        sentences.append(
            f"In studies with a zero cell, {done['correction']:g} was added to every cell{purpose}."
        )
    if done.get("dropped"):
        lacking = done["dropped_for"] + "," * ("," in done["dropped_for"])
        sentences.append(f"Studies with {lacking} in both arms were left out.")
    return sentences


def _arguments(sheet: Sheet, request: Request) -> dict[str, Any]:
    """Return the model's keywords: the columns and options that its family declares."""
    rules = request.family.sheet
    raw_columns = MEASURES[request.measure].columns if request.measure else []
    taken = raw_columns if raw_columns and rules.takes_raw_data else rules.columns
    arguments: dict[str, Any] = {
        name: sheet.columns[name] for name in taken if name in sheet.columns
    }
    for name in filter(request.gives, request.family.model_options):
        if name not in (*rules.columns, *_ESTIMATOR_OPTIONS):
            arguments[name] = request.value(name)
    if request.cov_type:
        arguments["cov_type"] = request.cov_type
    if rules.model_arguments:
        arguments = rules.model_arguments(sheet, request, arguments)
    if rules.revman_models:
        arguments["penalty"] = request.penalty
    elif "penalty" in rules.shared_options:
        arguments["estimator"] = estimator_of(request)
    return arguments


def estimator_of(request: Request) -> Estimator:
    """Return the estimator that ``penalty``, ``lam`` and ``tau2`` ask for."""
    penalty = request.penalty or request.family.sheet.default_penalty
    name = choose("penalty", penalty, NAMED) if isinstance(penalty, str) else None
    for option, needed in (("lam", "ridge"), ("tau2", "fixed")):
        if request.gives(option) and name != needed:
            raise DataError(Option(option), " goes with ", Option("penalty", needed), ".")
    if request.lam is not None:
        return Likelihood(RidgePenalty(request.lam))
    if request.tau2 is not None:
        return Fixed(check_variance(Option("tau2"), request.tau2))
    return as_estimator(penalty)


def scale_of(request: Request, sizes: pd.Series | None = None, ratio: str | None = None) -> Scale:
    """Return the scale that the request asks for. `ratio` is the kind that a header names."""
    scale = Scale.of(request.measure)
    if ratio:
        scale = replace(scale, effect=f"log {ratio}")
    if request.measure and (request.natural or request.per is not None):
        per = 1 if request.per is None else request.per
        natural = NaturalScale(request.measure, per, sizes if request.measure == "ft" else None)
        scale = replace(scale.under(natural), label=ratio)
    elif request.exp:
        scale = scale.under(np.exp)
    if request.null is not None:
        scale = replace(scale, null=scale.effect_shown_as(request.null, Option("null")))
    return replace(scale, label=request.effect_name or scale.label)


def names_of_arms(sheet: Sheet, request: Request) -> tuple[str, str] | None:
    """Return the names that the request, the export or the headers give the two arms."""
    names = request.arms or sheet.caption("arm1", "arm2") or arm_names(sheet.headers)
    return (names[0], names[1]) if names else None


def presentation_of(
    sheet: Sheet, request: Request, preparation: tuple[str, ...] = ()
) -> Presentation:
    """Return what a fit of this sheet carries for its summaries, plots and reports."""
    inputs = MEASURES[request.measure].columns if request.measure else []
    values = {
        name: as_numbers(sheet.columns[name], Option(name), sheet.data.index) for name in inputs
    }
    arms = arms_of(values, names_of_arms(sheet, request) or ("Arm 1", "Arm 2"))
    if request.arms and len(arms) != 2:
        raise DataError(
            Option("arms"),
            " heads the events or the means of two arms, so it needs such a ",
            Option("measure"),
            " and two different names.",
        )
    favours = request.favours or sheet.caption("left", "right")
    by, order = (
        sheet.columns[name].array if name in sheet.columns else None for name in ("by", "order")
    )
    return replace(
        as_requested(Presentation(), request),
        scale=scale_of(request, sheet.columns.get("n"), sheet.stated.ratio),
        # An export's placeholders are nothing to show.
        arms=arms if any(np.isfinite(column).any() for column in values.values()) else {},
        favours=(favours[0], favours[1]) if favours else None,
        by=by,
        order=order,
        preparation=preparation,
        controls=sheet.controls if sheet.controls_repeat else None,
    )


def as_requested(presentation: Presentation, request: Request) -> Presentation:
    """Return a presentation with the request's method, level, title and other settings."""
    favours = request.favours
    return replace(
        presentation,
        favours=(favours[0], favours[1]) if favours else None,
        method=request.method,
        alpha=request.alpha,
        prediction=request.prediction,
        subset=tuple(request.where),
        title=request.title,
    )
