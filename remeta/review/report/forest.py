"""The forest plot of an outcome, from what has been fitted already.

Unlike the plot of a fit, it has the studies that are not estimable, and may have no total.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...document.blocks import Block, Picture
from ...effect_sizes.scale import Scale
from ...graphics import forest_arms
from ...graphics.forest import captions
from ...graphics.forest_page import Page
from ...graphics.forest_rows import Heading, Row, between_in_words, worded_test
from ...graphics.scene import Scene
from ...graphics.style import Axis, one_line
from ...inference.base import quantile
from ...inputs.judgements import of_studies
from ...messages import Message
from ...results import text
from ...results.protocols.prose import Prose
from ...results.table import Table
from ...sheets.extraction.convert import why_unusable
from ..outcomes.finding import EffectSummary
from ..outcomes.pooling import PooledRows
from ..outcomes.study_effects import StudyEffects
from ..outcomes.subgroups import Subgroups
from .conversions import CONVERSIONS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    shows_arms: bool = True

    def blocks(self, description: str, name: str) -> Iterator[Block]:
        """Yield the plot, continued if it is long. Arms that do not fit follow as a table."""
        figures = self._figures()
        for j, figure in enumerate(figures or replace(self, shows_arms=False)._figures() or (), 1):
            words, stem = (
                (f"{description}, continued", f"{name}-{j}") if j > 1 else (description, name)
            )
            yield Picture(words, figure, wide=True, name=stem)
        if figures is None:
            header = [f"{column.heading.above}: {column.heading.name}" for column in self._arms]
            rows = [[row.label, *row.cells] for row in map(self._study, self._sequence)]
            yield Table("Data of the studies", ["Study", *header], rows)

    def _figures(self) -> list[Scene | Figure] | None:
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
        return page.in_pieces(rows)

    @cached_property
    def _arms(self) -> list[forest_arms.ArmColumn]:
        shown = self.studies.presentation
        return forest_arms.as_columns(shown.arms, shown.controls) if self.shows_arms else []

    @cached_property
    def _footnotes(self) -> dict[str, int]:
        """The number of each distinct footnote."""
        notes = dict.fromkeys(note for i in self._sequence for note in self._notes[i])
        return {note: number for number, note in enumerate(notes, 1)}

    @cached_property
    def _notes(self) -> list[list[str]]:
        """Each study's footnotes: the source's own, and one for each conversion of its data."""
        steps = self.studies.sheet.row_data().steps
        return [
            [*filter(None, [one_line(note)]), *dict.fromkeys(CONVERSIONS[s].footnote for s in done)]
            for note, done in zip(self.studies.footnotes, steps, strict=True)
        ]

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

    @cached_property
    def _is_usable(self) -> Array:
        """For each study, whether its data are complete, so that the totals count it."""
        return np.array(why_unusable(self.studies.sheet.row_data(), self.pooling.request)) == ""

    def _shown(self, values: Array, members: Array) -> Array:
        var = self.studies.var[members]
        return self.pooling.presentation.scale.at_own_size(values, var[~np.isnan(var)])

    def _study(self, i: int) -> Row:
        studies = self.studies
        label = one_line(studies.names[i])
        if numbers := sorted(self._footnotes[note] for note in self._notes[i]):
            label += f" ({','.join(map(str, numbers))})"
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
        cells = [column.total(members[self._is_usable[members]]) for column in self._arms]
        return Row(kind, label, values, cells, self._weight(members), members=members)

    def _body(self) -> Iterator[Row]:
        for j, (level, members) in enumerate(self._members.items()):
            if j:
                yield Row("note")
            if level is not None:
                yield Row("heading", one_line(level))
            yield from map(self._study, members)
            if level is not None and self.subgroups:
                yield from self._subtotal(self.subgroups.subtotals[level], members)

    def _subtotal(self, subtotal: PooledRows | Message, members: Array) -> Iterator[Row]:
        if isinstance(subtotal, Message) or subtotal.finished is None:
            yield self._sum("group", "Subtotal", None, members)
            return
        frame = subtotal.finished.coefficients.frame
        values = np.array([frame[name].iloc[0] for name in ("estimate", "ci_lower", "ci_upper")])
        if len(members) == 1:
            return
        if subtotal.status == "pooled":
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
            test = self.subgroups.groups.test
            words = "not estimable" if isinstance(test, Message) else between_in_words(test)
            yield Row("note", f"Between subgroups: {words}")

    def _total(self, total: EffectSummary) -> Iterator[Row]:
        fit = self.pooling.fit
        if fit is None or total.pooled is None:
            yield self._sum("pooled", "Total", None, self._sequence)
            return
        values, prediction = total.pooled
        if total.status == "pooled":
            yield self._sum("pooled", "Pooled", values[:3], self._sequence)
            yield Row("note", total.analysis)
        if prediction:
            yield Row("prediction", "Prediction interval", np.r_[np.nan, values[3:]])
        if fit.results.df_resid and total.status == "pooled":
            yield Row("note", f"Heterogeneity: {'; '.join(Prose.of(fit).spread())}")
        if words := _test_of_effect(self.pooling):
            effect = "overall effect" if total.status == "pooled" else "effect"
            yield Row("note", f"Test of the {effect}{words}")

    def _judged(self, rows: list[Row]) -> pd.DataFrame | None:
        """Return the judgements of the studies by their lines in the plot, if any is judged."""
        if self.judgements is None:
            return None
        lines = [line for line, row in enumerate(rows, 1) if row.kind == "study"]
        names = pd.Index(self.studies.sheet.names[self._sequence])
        by_line = of_studies(self.judgements, names).fillna("").set_axis(lines)
        return by_line if by_line.to_numpy().any() else None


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
