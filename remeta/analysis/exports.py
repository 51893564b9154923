"""The estimates that a RevMan export has for its own studies."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.numerics.linalg import Array
from ..effect_sizes.measures import MEASURES, Measure
from ..exceptions import DataError, collected_warnings, record
from ..inputs.columns import rows_at
from ..reading.table import Table

# The measures that RevMan computes from arms.
_OWN_MEASURES = ("or", "rr", "rd", "peto", "md", "smd")
# An export may round to two decimals, and RevMan approximates Hedges' correction.
_ROUNDING = 0.006
_SHARE = 0.02


def _numbers(table: Table, name: str) -> Array:
    header = table.header(name)
    return np.full(len(table.rows), np.nan) if header is None else table.numbers(header)


def inverse_variance(table: Table, measure: str) -> tuple[Array, Array]:
    """The export's effect and variance in rows whose arms are placeholders; NaN in the others."""
    effect = np.full(len(table.rows), np.nan)
    var = effect.copy()
    arms = [name for name in MEASURES[measure].columns if name.startswith(("events", "sd"))]
    if not table.known or measure not in (*_OWN_MEASURES, "d") or not arms:
        return effect, var
    filled = [np.nan_to_num(_numbers(table, table.known.get(name, ""))) != 0 for name in arms]
    empty = ~np.any(filled, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        sources = [(_numbers(table, "GIV Mean"), _numbers(table, "GIV SE") ** 2)]
        if kind := table.header("Data Type"):
            # RevMan 5 has a ratio itself, beside the standard error of its logarithm.
            shown = np.where(table.words(kind) == "IV", _numbers(table, "Effect Estimate"), np.nan)
            estimate = np.log(shown) if MEASURES[measure].log else shown
            sources.append((estimate, _numbers(table, "SE") ** 2))
        if MEASURES[measure].log:
            information = np.fmax(_numbers(table, "Var"), _numbers(table, "Variance"))
            sources.append((_numbers(table, "O-E") / information, 1 / information))
    for own_effect, own_var in sources:
        rows = empty & np.isnan(effect) & np.isfinite(own_effect + own_var) & (own_var > 0)
        effect[rows] = own_effect[rows]
        var[rows] = own_var[rows]
    return effect, var


def shown_effects(measure: Measure, inputs: Mapping[str, ArrayLike]) -> Array | None:
    """The effects as an export shows them; None if these arms give none."""
    with collected_warnings():
        try:
            effects = measure.compute(**inputs)["effect"].to_numpy()
        except DataError:
            return None
    return np.exp(effects) if measure.log else effects


def check_estimates(table: Table, inputs: Mapping[str, pd.Series]) -> None:
    """Warn of studies whose estimate in the export does not follow from their arms."""
    if "estimate" not in table.known:
        return
    theirs = table.numbers(table.known["estimate"])
    differences = []
    # The export need not be of the measure that is asked for.
    for measure in (MEASURES[name] for name in _OWN_MEASURES):
        if set(measure.columns) != inputs.keys():
            continue
        if (ours := shown_effects(measure, inputs)) is None:
            continue
        # RevMan writes 0 for an estimate that it cannot compute.
        differences.append((np.abs(ours - theirs) > _ROUNDING + _SHARE * abs(ours)) & (theirs != 0))
    if differences and (rows := min(differences, key=np.sum)).any():
        index = next(iter(inputs.values())).index
        record(
            "caution",
            f"The export's own {table.known['estimate']!r} does not follow from the arms in "
            f"{rows_at(rows, index)}. The arms were used. Check whether they were edited, or "
            "swapped.",
        )
