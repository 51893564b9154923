"""The rows of a network's forest plots of its trials, and of its direct and indirect evidence."""

from __future__ import annotations

import numpy as np

from ...effect_sizes.scale import Scale
from ...exceptions import DataError
from ...graphics.forest_page import Page
from ...graphics.forest_rows import ForestRows, Heading, Row
from ...graphics.style import Axis, one_line
from ...inference.base import quantile
from ...results import text
from ...results.protocols.fit import Fit
from .consistency import direct_evidence
from .protocols import loops


def page_for(
    headings: list[Heading], scale: Scale, alpha: float, xlim: tuple[float, float] | None = None
) -> Page:
    """Return the page of a forest plot of a network's effects."""
    axis = Axis(scale)
    measure = text.sentence(one_line(scale.name or ""))
    return Page(headings, axis, alpha, measure, axis.label("Effect"), 0.0, xlim, None, True, None)


def split_rows(fit: Fit, alpha: float) -> ForestRows:
    """Return the direct, indirect and network estimates of each pair that can be split."""
    rows = []
    for _, pair in loops(fit, alpha).reset_index().iterrows():
        direct, indirect, network = (
            pair[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(float)
            for name in ("direct", "indirect", "network")
        )
        rows += [
            Row("heading", one_line(f"{pair['treatment']} against {pair['versus']}")),
            Row("study", "Direct", direct, [f"{pair['studies']:.0f}", ""], pair["share"]),
            Row("filled", "Indirect", indirect, ["", ""], 1 - pair["share"]),
            Row("group", "Network", network, ["", text.pvalue(pair["pvalue"])]),
        ]
    if not rows:
        raise DataError(
            "Nothing can be split: no pair has both direct and indirect evidence, from different "
            "trials. Use the forest plot."
        )
    rows += [Row("note"), Row("note", "Wald CIs. p compares direct with indirect.")]
    return ForestRows(
        rows, [Heading("Evidence"), Heading("Trials", "", "right"), Heading("p", "", "right")]
    )


def trial_rows(fit: Fit, alpha: float) -> ForestRows:
    """Return each trial's own contrasts under their comparisons, with the direct estimates."""
    model = fit.model
    network = model._network
    names = model.treatments
    pairs = network.pairs
    # The reference is always the comparator.
    pairs = np.where(
        network.treatment[pairs[0]] == names.index(model.reference), pairs[::-1], pairs
    )
    codes = network.treatment[pairs]
    direct = direct_evidence(model._units, len(names), fit.between)
    sides = quantile(alpha / 2) * np.array([0, -1, 1])
    effects = network.score[pairs[0]] - network.score[pairs[1]]
    rows = []
    for a, b in np.unique(codes, axis=1).T:
        members = np.flatnonzero((codes[0] == a) & (codes[1] == b))
        rows.append(Row("heading", one_line(f"{names[a]} against {names[b]}")))
        for j in members:
            label = one_line(model._inputs.names[network.trial[pairs[0, j]]])
            rows.append(Row("study", label, effects[j] + sides * network.pair_var[j] ** 0.5))
        if len(members) > 1:
            values = direct.estimate[a, b] + sides * direct.var[a, b] ** 0.5
            rows.append(Row("group", "Direct estimate", values))
    note = "Wald CIs, with the network's τ²." if fit.estimates_tau2 else "Wald CIs."
    if "events" in model._reported and not model._reported["events"].all():
        note += " A trial with a zero cell is drawn with a continuity correction."
    return ForestRows([*rows, Row("note"), Row("note", note)], [Heading("Trial")])
