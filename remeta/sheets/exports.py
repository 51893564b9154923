"""What is particular to the rows of a RevMan export: its own estimates, and its rules."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..effect_sizes.as_in_revman import OF_COUNTS, OF_MEANS, study_effects
from ..effect_sizes.measures import MEASURES
from ..family import Family
from ..inputs.columns import rows_at
from ..messages import advice
from ..reading.cochrane.markup import without_markup
from ..reading.table import CellTable
from ..record import record

# RevMan's measure behind each of ours that it computes from arms.
_OWN_MEASURES = {
    **{name: name for name in (*OF_COUNTS, *OF_MEANS)},
    "smd-revman": "smd",
    "d": "smd",
}
# An export may round to two decimals.
_ROUNDING = 0.006
_SHARE = 0.02


def _numbers(table: CellTable, name: str) -> Array:
    """A column by its header or its input's name, with 0 for an empty cell, as RevMan writes."""
    header = table.known.get(name) or table.header(name)
    if header is None:
        return np.zeros(len(table.rows))
    numbers = table.numbers(header)
    return np.where(np.isnan(numbers), 0.0, numbers)


def _arms(table: CellTable, measure: str) -> dict[str, Array]:
    return {name: _numbers(table, name) for name in MEASURES[measure].columns}


def revman_options(measure: str | None, family: Family) -> dict[str, str]:
    """Return the options under which a measure follows RevMan's rules, and no row is merged."""
    if measure not in _OWN_MEASURES:
        return {}
    rules = {
        "smd": {"measure": "smd-revman"},
        "rr": {"double_zero": "revman"},
        "or": {"double_zero": "drop"},
        "peto": {"double_zero": "drop"},
        "rd": {"add_to": "variance"},
    }
    of_effects = {} if family.sheet.takes_raw_data else rules.get(measure or "", {})
    return {"shared_control": "keep", **of_effects}


def _are_placeholders(table: CellTable, measure: str) -> Array:
    """Return the rows whose arms hold nothing, although the study has an effect."""
    arms = _arms(table, measure)
    entered = [values for name, values in arms.items() if name.startswith(("events", "sd"))]
    empty = ~np.any(entered, axis=0)
    if "events1" not in arms:
        return empty
    # No events among some participants are a result, whatever the generic columns hold.
    if "estimate" in table.known:
        has_effect = _numbers(table, "estimate") != 0
    else:
        has_effect = (_numbers(table, "GIV Mean") != 0) | (_numbers(table, "O-E") != 0)
        has_effect |= empty.all() and has_effect.any()
    return empty & (has_effect | (arms["n1"] == 0) | (arms["n2"] == 0))


@np.errstate(divide="ignore", invalid="ignore")
def inverse_variance(table: CellTable, measure: str) -> tuple[Array, Array]:
    """Return the export's effect and variance where its arms are placeholders; else NaN."""
    effect, var = np.full((2, len(table.rows)), np.nan)
    if not table.known or measure not in _OWN_MEASURES:
        return effect, var
    if not (empty := _are_placeholders(table, measure)).any():
        return effect, var
    sources = [(_numbers(table, "GIV Mean"), _numbers(table, "GIV SE") ** 2)]
    if kind := table.header("Data Type"):
        # RevMan 5 has a ratio itself, beside the standard error of its logarithm.
        shown = np.where(table.words(kind) == "IV", _numbers(table, "Effect Estimate"), np.nan)
        sources.append(
            (np.log(shown) if MEASURES[measure].log else shown, _numbers(table, "SE") ** 2)
        )
    if MEASURES[measure].log:
        information = np.fmax(_numbers(table, "Var"), _numbers(table, "Variance"))
        sources.append((_numbers(table, "O-E") / information, 1 / information))
    for own_effect, own_var in sources:
        rows = empty & np.isnan(effect) & np.isfinite(own_effect + own_var) & (own_var > 0)
        effect[rows] = own_effect[rows]
        var[rows] = own_var[rows]
    return effect, var


def of_single_participants(table: CellTable, measure: str) -> tuple[Array, Array]:
    """Return RevMan's effect and variance where an arm of one has an SD all the same; else NaN."""
    if not table.known or _OWN_MEASURES.get(measure) not in OF_MEANS:
        return np.full(len(table.rows), np.nan), np.full(len(table.rows), np.nan)
    arms = _arms(table, measure)
    alone = (arms["n1"] == 1) | (arms["n2"] == 1)
    effect, var = np.where(alone, study_effects(_OWN_MEASURES[measure], arms), np.nan)
    return effect, var


def unusable_rows(table: CellTable, measure: str | None, one_spread_serves: bool = False) -> Array:
    """Return the rows of an export that give no effect, for another reason than a lack of events.

    RevMan needs a standard deviation in both arms, which `one_spread_serves` relaxes.
    """
    if measure is None:
        return _numbers(table, "GIV SE") <= 0
    if measure in ("ci", "ratio-ci"):
        return _numbers(table, "upper") <= _numbers(table, "lower")
    if measure == "o-e":
        return np.fmax(_numbers(table, "Var"), _numbers(table, "Variance")) <= 0
    if measure not in _OWN_MEASURES:
        return np.zeros(len(table.rows), dtype=bool)
    arms = _arms(table, measure)
    if "events1" in arms:
        bad = np.isnan(study_effects("rd", arms)[0])
    else:
        bad = np.isnan(study_effects(_OWN_MEASURES[measure], arms)[0])
        if one_spread_serves:
            bad &= (arms["sd1"] + arms["sd2"] <= 0) | (arms["n1"] < 2) | (arms["n2"] < 2)
    return bad & np.isnan(inverse_variance(table, measure)[0])


def participants(table: CellTable) -> tuple[Array, Array] | None:
    """Return the sizes of both arms, which an export may have beside generic effects too."""
    if not {"n1", "n2"} <= table.known.keys():
        return None
    return _numbers(table, "n1"), _numbers(table, "n2")


def footnotes(table: CellTable) -> list[str]:
    """Return each row's footnote as plain text; empty where it has none."""
    header = table.header("Footnotes") if table.known else None
    cells = table.words(header) if header else [""] * len(table.rows)
    return [" ".join(without_markup(cell).split()) for cell in cells]


def check_estimates(table: CellTable, measure: str, columns: Mapping[str, pd.Series]) -> None:
    """Warn of studies whose estimate in the export does not follow from their arms."""
    if "estimate" not in table.known:
        return
    inputs = {name: columns[name] for name in MEASURES[measure].columns}
    if any(column.dtype.kind not in "iuf" for column in inputs.values()):
        return
    theirs = _numbers(table, "estimate")
    arms = {name: column.to_numpy(float) for name, column in inputs.items()}
    differences = []
    # The export need not be of the measure that is asked for.
    for other in (*OF_COUNTS, *OF_MEANS):
        if set(MEASURES[other].columns) == inputs.keys():
            ours = study_effects(other, arms)[0]
            ours = np.exp(ours) if MEASURES[other].log else ours
            # RevMan writes 0 for an estimate that it cannot compute.
            far = np.abs(ours - theirs) > _ROUNDING + _SHARE * abs(ours)
            differences.append(far & (theirs != 0))
    if differences and (rows := min(differences, key=np.sum)).any():
        index = next(iter(inputs.values())).index
        record(
            "caution",
            f"The export's own {table.known['estimate']!r} does not follow from the arms in "
            f"{rows_at(rows, index)}. The arms were used.",
            advice(" Check whether they were edited, or swapped."),
        )
