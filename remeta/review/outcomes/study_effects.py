"""The studies of an outcome with their own effects, whether or not anything pools them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.numerics.linalg import Array
from ...effect_sizes import count_tables as mh_formulas
from ...effect_sizes.measures import MEASURES
from ...inputs import counts
from ...inputs.columns import as_numbers
from ...messages import Option
from ...request import Request
from ...results.presentation import Presentation
from ...sheets import exports
from ...sheets.fitting import PreparedSheet, has_no_events, presentation_of
from ...sheets.sheet import Sheet


@dataclass(frozen=True)
class StudyEffects:
    """A row for each study, on the scale of the model. One that is not estimable has NaN.

    `names` are for showing, and `sheet` has the rows behind them, with their identities.
    """

    sheet: Sheet
    names: list[object]
    effect: Array
    var: Array
    footnotes: list[str]
    presentation: Presentation

    @property
    def estimable(self) -> Array:
        """For each study, whether it has an effect."""
        return ~np.isnan(self.effect + self.var)

    @classmethod
    def of(cls, prepared: PreparedSheet, request: Request) -> StudyEffects | None:
        """Return the effects; None if only the model can tell them, as with ``log(rr) ~ 1``."""
        sheet = prepared.sheet
        raw = request.family.sheet.takes_raw_data
        estimates = _of_counts(sheet, request) if raw else _of_columns(sheet)
        if estimates is None:
            return None
        effect, var = np.where(has_no_events(sheet, request), np.nan, estimates)
        return cls(
            sheet,
            list(sheet.data.index),
            effect,
            var,
            exports.footnotes(sheet.table),
            prepared.presentation,
        )

    @classmethod
    def not_estimable(cls, sheet: Sheet, request: Request) -> StudyEffects:
        """Return the studies of a sheet in which none has an effect."""
        effect, var = np.full((2, len(sheet.data)), np.nan)
        footnotes = exports.footnotes(sheet.table)
        shown = presentation_of(sheet, request)
        return cls(sheet, list(sheet.data.index), effect, var, footnotes, shown)


def _numbers(sheet: Sheet, name: str) -> Array:
    return as_numbers(sheet.columns[name], Option(name), sheet.data.index)


def _of_columns(sheet: Sheet) -> tuple[Array, Array] | None:
    response = sheet.formula.partition("~")[0].strip()
    if response not in sheet.data or not sheet.columns.keys() & {"var", "se"}:
        return None
    effect = as_numbers(sheet.data[response], response, sheet.data.index)
    return effect, _numbers(sheet, "var") if "var" in sheet.columns else _numbers(sheet, "se") ** 2


@np.errstate(all="ignore")
def _of_counts(sheet: Sheet, request: Request) -> tuple[Array, Array] | None:
    if request.measure not in mh_formulas.MEASURES:
        return None
    columns = {name: _numbers(sheet, name) for name in MEASURES[request.measure].columns}
    complete = ~np.isnan(sum(columns.values()))
    counts.check(
        {name: column[complete] for name, column in columns.items()}, sheet.data.index[complete]
    )
    as_in_revman = bool(request.family.sheet.revman_models) and request.penalty is not None
    tables = mh_formulas.CountTables.of(
        request.measure, *columns.values(), as_in_revman=as_in_revman
    )
    estimable = tables.informative
    if request.measure in mh_formulas.DIFFERENCES:
        # A study without events has a difference, which can be pooled if another has events.
        estimable = complete & estimable.any()
    return np.where(estimable, tables.effect, np.nan), np.where(estimable, tables.var, np.nan)
