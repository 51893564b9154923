"""The comparison-adjusted funnel of a network (Chaimani and Salanti 2012), and its test."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...exceptions import DataError
from ...graphics.funnel import FunnelPoints
from ...messages import ForModels, Option
from ...results.hypotheses import HypothesisTest
from ...results.protocols.fit import Fit
from .consistency import direct_evidence
from .names import position_of


def adjusted_points(fit: Fit, order: Sequence[str] | None) -> FunnelPoints:
    """Return each trial's newer treatment against its older, less their pooled direct estimate."""
    treatments = fit.model.treatments
    if not order:
        raise DataError(
            "The funnel of a network needs the direction in which small trials might exaggerate. "
            "Name the treatments from the oldest to the newest, or just the comparator, as in ",
            ForModels(
                f"order={[fit.model.reference]}", Option("funnel_order", fit.model.reference)
            ),
            ".",
        )
    listed = [position_of(name, treatments, "the order") for name in np.atleast_1d(order).tolist()]
    if len(set(listed)) < len(listed):
        raise DataError("A treatment stands twice in the order. Name each once.")
    age = np.full(len(treatments), len(listed))
    age[listed] = np.arange(len(listed))
    network = fit.model._network
    first, second = network.treatment[network.pairs]
    pooled = direct_evidence(network, len(treatments), fit.between).estimate[first, second]
    centred = network.score[network.pairs[0]] - network.score[network.pairs[1]] - pooled
    side = np.sign(age[first] - age[second])
    how = "over" if fit.scale.is_ratio else "less"
    label = f"Newer against older treatment, {how} their pooled direct estimate"
    return FunnelPoints((side * centred)[side != 0], np.sqrt(network.pair_var)[side != 0], label)


def asymmetry(points: FunnelPoints) -> HypothesisTest:
    """Return Egger's test on the points of a funnel."""
    design = np.column_stack([np.ones(len(points.se)), 1 / points.se])
    coef, squares, rank, _ = np.linalg.lstsq(design, points.centred / points.se, rcond=None)
    if rank < 2 or not len(squares) or squares[0] < 1e-20:
        raise DataError("Too few comparisons are repeated to test the funnel. Use the plot alone.")
    df = len(design) - 2
    t = float(coef[0] / np.sqrt(squares[0] / df * np.linalg.inv(design.T @ design)[0, 0]))
    pvalue = float(2 * special.stdtr(df, -abs(t)))
    return HypothesisTest(t, pvalue, df, "t", "no asymmetry", "Egger, comparison-adjusted")
