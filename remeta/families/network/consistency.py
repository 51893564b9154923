"""Whether the routes of a network agree: Q by design, and direct against indirect evidence."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.numerics.linalg import Array
from .rotation import Network
from .trials import RotatedRows

# A direct share above this is all the evidence, but for rounding.
_ALL = 1 - 1e-9


class Residuals(NamedTuple):
    """What a weighted fit leaves: each row's part of Q, and Q's degrees of freedom.

    The expected Q grows by `slope` with each unit of tau2 beyond that of the weights.
    """

    squares: Array
    df: int
    slope: float

    @property
    def q(self) -> float:
        """Cochran's Q."""
        return float(self.squares.sum()) if self.df else 0.0


def residuals(network: Network, rows: RotatedRows, groups: Array, tau2: float = 0.0) -> Residuals:
    """Fit the rows with an effect for each treatment within each of the trials' `groups`."""
    weights = 1 / (rows.columns["var"] + tau2)
    root = np.sqrt(weights)[:, None]
    dummies = root * (
        rows.rotation.weights @ np.eye(len(rows.layout.treatments))[network.treatment]
    )
    moderators = root * rows.exog[:, len(rows.layout.coefficients) :]
    # The moderators and the effects, less what the groups explain.
    left = np.column_stack([moderators, root[:, 0] * rows.y])
    leverage = np.zeros(len(left))
    group = groups[rows.trial]
    for members in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
        columns = dummies[members][:, dummies[members].any(axis=0)]
        basis = _basis(columns / np.linalg.norm(columns, axis=0))
        left[members] -= basis @ (basis.T @ left[members])
        leverage[members] = (basis**2).sum(axis=1)
    basis = _basis(left[:, :-1] / np.linalg.norm(moderators, axis=0))
    resid = left[:, -1] - basis @ (basis.T @ left[:, -1])
    leverage += (basis**2).sum(axis=1)
    return Residuals(resid**2, round(len(resid) - leverage.sum()), float(weights @ (1 - leverage)))


def _basis(columns: Array) -> Array:
    """Return an orthonormal basis for columns whose lengths are at most 1."""
    if not columns.size:
        return columns
    basis, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, lengths > 1e-10]


def design_by_treatment(network: Network, rows: RotatedRows) -> tuple[float, int, float]:
    """Return Q between designs with its df, and the tau2 from within designs that weights it."""
    designs = network.designs()
    within = residuals(network, rows, designs)
    tau2 = max(within.q - within.df, 0) / within.slope if within.df else 0.0
    within, total = (residuals(network, rows, groups, tau2) for groups in (designs, 0 * designs))
    return max(total.q - within.q, 0.0), total.df - within.df, tau2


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
