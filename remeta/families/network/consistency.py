"""Whether the routes of a network agree: Q by design, and direct against indirect evidence."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.numerics.linalg import Array
from .rotation import Network
from .trials import RotatedRows

# A direct share above this is all the evidence, but for rounding.
_ALL = 1 - 1e-9


def q_within_designs(network: Network, rows: RotatedRows) -> tuple[float, int]:
    """Return Cochran's Q and its df, if each set of treatments has effects of its own."""
    count = len(rows.layout.others)
    whitened = np.column_stack([rows.exog, rows.y]) / np.sqrt(rows.columns["var"])[:, None]
    # The moderators and the effects, less what the designs explain.
    left = whitened[:, count:].copy()
    design = network.designs()[rows.trial]
    df = len(design)
    for members in np.split(np.argsort(design, kind="stable"), np.cumsum(np.bincount(design))[:-1]):
        rank = network.sizes[rows.trial[members[0]]] - 1
        dummies = whitened[members, :count]
        basis = np.linalg.svd(dummies[:, dummies.any(axis=0)], full_matrices=False)[0][:, :rank]
        left[members] -= basis @ (basis.T @ left[members])
        df -= rank
    resid = left[:, -1]
    if left.shape[1] > 1:
        scaled = left[:, :-1] / np.linalg.norm(whitened[:, count:-1], axis=0)
        basis, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
        basis = basis[:, lengths > 1e-10]
        resid = resid - basis @ (basis.T @ resid)
        df -= basis.shape[1]
    return (float(resid @ resid) if df else 0.0), int(df)


class Evidence(NamedTuple):
    """An estimate and its variance for each comparison; NaN where there is none."""

    estimate: Array
    var: Array


@np.errstate(divide="ignore", invalid="ignore")
def direct_evidence(network: Network, count: int, tau2: float) -> Evidence:
    """Return the evidence on each pair of `count` treatments, from the trials that have both."""
    first, second = network.pairs
    weights = 1 / (network.pair_var + tau2)
    totals = network.per_comparison(weights * (network.score[first] - network.score[second]), count)
    precision = network.per_comparison(weights, count)
    var = np.where(precision + precision.T > 0, 1 / (precision + precision.T), np.nan)
    return Evidence((totals - totals.T) * var, var)


@np.errstate(divide="ignore", invalid="ignore")
def indirect_evidence(whole: Evidence, direct: Evidence) -> tuple[Evidence, Array]:
    """Return the evidence that the direct one lacks of the whole, and the direct share."""
    share = np.nan_to_num(whole.var / direct.var)
    share[share > _ALL] = 1
    rest = np.where(share < 1, 1 - share, np.nan)
    estimate = (whole.estimate - share * np.nan_to_num(direct.estimate)) / rest
    return Evidence(estimate, whole.var / rest), share
