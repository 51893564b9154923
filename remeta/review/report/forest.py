"""The forest plot of an outcome, from what has been fitted already.

Unlike the plot of a fit, it has the studies that are not estimable, and may have no total.
"""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...effect_sizes.scale import Scale
from ...graphics import forest_arms
from ...graphics.forest import captions
from ...graphics.forest_page import Page
from ...graphics.forest_rows import Heading, Row, worded_test
from ...graphics.scene import Scene
from ...graphics.style import Axis, one_line
from ...inference.base import quantile
from ...inputs.judgements import of_studies
from ...messages import Message
from ...results import text
from ...results.hypotheses import HypothesisTest
from ...results.protocols.prose import Prose
from ..outcomes.finding import EffectSummary
from ..outcomes.pooling import PooledRows
from ..outcomes.study_effects import StudyEffects
from ..outcomes.subgroups import Subgroups

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In letters. A longer heading would push the panel off the page.
_HEADING_WIDTH = 70


@dataclass(frozen=True)
class Forest:
    """The forest plot of an outcome: its studies, under their subgroups if they have any.

    Attributes
    ----------
    total : EffectSummary or None
        None for a plot without a total.
    subgroups : Subgroups or None
        Their subtotals.
    sides : pair of str or None
        Whom the two sides favour.
    """

    pooling: PooledRows
    studies: StudyEffects
    total: EffectSummary | None
    subgroups: Subgroups | None
    tests_subgroups: bool
    sides: Sequence[str] | None
    judgements: pd.DataFrame | None

    def figure(self) -> Scene | Figure:
        """Return the plot."""
        rows = [*self._body(), *self._closing()]
        scale = self.pooling.presentation.scale
        axis = Axis(scale)
        measure = text.sentence(one_line(scale.name or ""))
        page = Page(
            headings=[Heading("Study"), *(column.heading for column in self._arms)],
            axis=axis,
            alpha=self.pooling.request.alpha,
            measure=measure,
            xlabel=measure
            or axis.label(self.pooling.fit.studies.yname if self.pooling.fit else ""),
            null=scale.null,
            xlim=None,
            digits=None,
            weights=True,
            favours=captions(self.sides) if self.sides else None,
            judgements=self._judged(rows),
            footnotes=tuple(f"({number}) {note}" for note, number in self._footnotes.items()),
        )
        return page.quickest(rows)

    @cached_property
    def _arms(self) -> list[forest_arms.ArmColumn]:
        shown = self.studies.presentation
        return forest_arms.as_columns(shown.arms, shown.controls)

    @cached_property
    def _footnotes(self) -> dict[str, int]:
        """The number of each distinct footnote."""
        notes = dict.fromkeys(one_line(self.studies.footnotes[i]) for i in self._sequence)
        return {note: number for number, note in enumerate(filter(None, notes), 1)}

    @cached_property
    def _members(self) -> dict[Hashable, Array]:
        """The positions of each subgroup's studies; under None if there are no subgroups."""
        shown = self.studies.presentation
        sequence = np.arange(len(self.studies.names))
        if shown.order is not None:
            sequence = pd.Series(shown.order).sort_values(kind="stable").index.to_numpy()
        if shown.by is None or len(set(shown.by)) < 2:
            return {None: sequence}
        by = pd.Series(shown.by)
        ordered = isinstance(by.dtype, pd.CategoricalDtype) or pd.api.types.is_numeric_dtype(by)
        codes, levels = pd.factorize(by, sort=ordered, use_na_sentinel=False)
        return {level: sequence[codes[sequence] == j] for j, level in enumerate(levels)}

    @property
    def _sequence(self) -> Array:
        return np.concatenate(list(self._members.values()))

    @cached_property
    def _weights(self) -> Array:
        """Each study's share of the total; NaN if it has none."""
        weights = np.full(len(self.studies.names), np.nan)
        if self.total and (fit := self.pooling.fit):
            weights[fit.studies.rows] = fit.weights / fit.weights.sum()
        return np.where(self.studies.estimable, weights, np.nan)

    def _shown(self, values: Array, members: Array) -> Array:
        var = self.studies.var[members]
        return self.pooling.presentation.scale.at_own_size(values, var[~np.isnan(var)])

    def _study(self, i: int) -> Row:
        studies = self.studies
        label = one_line(studies.names[i])
        if number := self._footnotes.get(one_line(studies.footnotes[i])):
            label += f" ({number})"
        members = np.array([i])
        values = None
        if studies.estimable[i]:
            half = quantile(self.pooling.request.alpha / 2) * np.sqrt(studies.var[i])
            values = self._shown(studies.effect[i] + half * np.array([0, -1, 1]), members)
        cells = [column.cell(column.values[i]) for column in self._arms]
        return Row("study", label, values, cells, self._weight(members), members=members)

    def _weight(self, members: Array) -> float | None:
        weights = self._weights[members]
        return None if np.isnan(weights).all() else float(np.nansum(weights))

    def _sum(self, kind: str, label: str, values: Array | None, members: Array) -> Row:
        cells = [column.total(members) for column in self._arms]
        return Row(kind, label, values, cells, self._weight(members), members=members)

    def _body(self) -> Iterator[Row]:
        for j, (level, members) in enumerate(self._members.items()):
            if j:
                yield Row("note")
            if level is not None:
                yield from (Row("heading", line) for line in _wrapped(level))
            yield from map(self._study, members)
            if level is not None and self.subgroups:
                yield from self._subtotal(self.subgroups.subtotals[level], members)

    def _subtotal(self, subtotal: PooledRows | Message, members: Array) -> Iterator[Row]:
        if isinstance(subtotal, Message) or subtotal.finished is None:
            yield self._sum("group", "Subtotal", None, members)
            return
        frame = subtotal.finished.coefficients.frame
        values = np.array([frame[name].iloc[0] for name in ("estimate", "ci_lower", "ci_upper")])
        yield self._sum("group", "Subtotal", self._shown(values, members), members)
        if subtotal.status == "pooled" and subtotal.fit:
            yield Row("note", "; ".join(Prose.of(subtotal.fit).spread()))
        if words := _test_of_effect(subtotal):
            yield Row("note", f"Test of the effect{words}")

    def _closing(self) -> Iterator[Row]:
        if self.total:
            yield Row("note")
            yield from self._total(self.total)
        if self.subgroups and self.tests_subgroups and len(self._members) > 1:
            yield Row("note", f"Between subgroups: {between_in_words(self.subgroups.groups.test)}")

    def _total(self, total: EffectSummary) -> Iterator[Row]:
        fit = self.pooling.fit
        if fit is None or total.pooled is None:
            yield self._sum("pooled", "Total", None, self._sequence)
            return
        values, prediction = total.pooled
        label = "Pooled" if total.status == "pooled" else "Total"
        yield self._sum("pooled", label, values[:3], self._sequence)
        if total.status == "pooled":
            yield Row("note", total.analysis)
        if prediction:
            yield Row("prediction", "Prediction interval", np.r_[np.nan, values[3:]])
        if fit.results.df_resid:
            yield Row("note", f"Heterogeneity: {'; '.join(Prose.of(fit).spread())}")
        if words := _test_of_effect(self.pooling):
            yield Row("note", f"Test of the overall effect{words}")

    def _judged(self, rows: list[Row]) -> pd.DataFrame | None:
        """Return the judgements of the studies by their lines in the plot, if any is judged."""
        if self.judgements is None:
            return None
        lines = [line for line, row in enumerate(rows, 1) if row.kind == "study"]
        names = pd.Index(self.studies.sheet.names[self._sequence])
        by_line = of_studies(self.judgements, names).fillna("").set_axis(lines)
        return by_line if by_line.to_numpy().any() else None


def _wrapped(level: Hashable) -> list[str]:
    return textwrap.wrap(one_line(level), _HEADING_WIDTH)


def _test_of_effect(pooling: PooledRows) -> str:
    """Return what follows the test's name; empty if the measure has no value for no effect."""
    null = pooling.presentation.scale.null
    if pooling.finished is None or null is None:
        return ""
    coefficients = pooling.finished.coefficients
    test = [coefficients.frame[name].iloc[0] for name in ("statistic", "df", "pvalue")]
    scale = pooling.presentation.scale
    stated = null or Scale.of(scale.measure).null is None
    against = f" against {float(scale(null)):.6g}" if stated else ""
    return f"{against}: {worded_test(coefficients.symbol, *test)}"


def between_in_words(test: HypothesisTest | Message) -> str:
    """Return a test between subgroups, with the share of its Q that is beyond chance."""
    if isinstance(test, Message):
        return "not estimable"
    df = cast(float, test.df)
    i2 = 1 - df / max(test.statistic, df)
    return f"{text.chi2('Q', test.statistic, df, test.pvalue)}; I² = {i2:.0%}"
