"""Integrate each study's two random effects out of its binomial likelihood.

With standard normal z, the logits are ``mean1 + a z1`` and ``mean2 + b z1 + c z2``. The *root*
(a, b, c) is the Cholesky factor of their covariance, so a variance of 0 and a correlation of ±1 are
ordinary points. Gauss-Hermite nodes are placed about each study's mode of z.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ...core.numerics.linalg import Array
from .tables import Tables

# The nodes in each direction, up to each standard deviation of the logits. A perfect study's
# integrand is a bell with a cliff, which is the steeper the wider the bell.
_NODES = np.array([9, 11, 13, 15, 25, 41])
WIDE_SD = 3.5
_UP_TO_SD = np.array([0.9, 1.3, 1.7, 2.1, WIDE_SD])
_MOST_NEWTON_STEPS = 60
# The nodes need only be near the mode: this is on the logit scale.
_NEAR_MODE = 0.25
# For mean1, mean2, a, b and c: which logit it is part of, and which of (1, z1, z2) it multiplies.
_SIDE = np.array([0, 1, 0, 1, 1])
_FACTOR = np.array([0, 0, 1, 1, 2])


class StudyIntegrals(NamedTuple):
    """Each study's (n, k) log-likelihood, with its derivatives in mean1, mean2, a, b and c.

    `by_covariance` is its slope in the covariance of the two logits, which is finite at any root.
    """

    loglike: Array
    score: Array
    hessian: Array
    by_covariance: Array


def nodes_for(root: Array) -> Array:
    """Return how many nodes each of the (n, 3) roots needs in each direction."""
    widest = np.maximum(np.abs(root[:, 0]), np.hypot(root[:, 1], root[:, 2]))
    return _NODES[np.searchsorted(_UP_TO_SD, widest)]


def error_at(sd: Array) -> Array:
    """Return the error of a perfect study's log-likelihood, where it could stall a search.

    That is at a wide deviation, and where the number of nodes changes.
    """
    is_at_a_change = np.abs(sd[:, None] - _UP_TO_SD).min(axis=1) < 0.01
    return np.where(sd > 2, 5e-5 * sd**2, 1e-4 * is_at_a_change)


@cache
def _grid(count: int) -> tuple[Array, Array, Array]:
    """Return (1, x1, x2) at each node, their nine products, and the log weights over N(0, I)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    log_weights = np.log(weights / weights.sum()) + nodes**2 / 2
    points = np.array([np.ones(count**2), nodes.repeat(count), np.tile(nodes, count)])
    products = (points[:, None] * points).reshape(9, -1)
    return points, products, np.add.outer(log_weights, log_weights).ravel()


def _placement(tables: Tables, at: slice, mean: Array, root: Array) -> Array:
    """Return the (n, k, 3, 3) maps from a node's (1, x1, x2) to a study's (1, z1, z2)."""
    a, b, c = root.T[:, :, None]
    aa, bb, bc, cc = a * a, b * b, b * c, c * c
    correct, total = tables.correct[:, None, at], tables.total[:, None, at]
    logits, weight = (values[:, None, at] for values in tables.logits)
    z1: Array | float = 0.0
    z2: Array | float = 0.0
    # The first step is that of a normal model of the logits.
    score = weight * (logits - mean)
    for count in range(_MOST_NEWTON_STEPS):
        h11, h12, h22 = 1 + aa * weight[0] + bb * weight[1], bc * weight[1], 1 + cc * weight[1]
        det = h11 * h22 - h12 * h12
        g1, g2 = a * score[0] + b * score[1] - z1, c * score[1] - z2
        d1, d2 = (h22 * g1 - h12 * g2) / det, (h11 * g2 - h12 * g1) / det
        if count:
            move = np.maximum(np.abs(a * d1), np.abs(b * d1 + c * d2))
            damping = np.maximum(move, 1)
            d1, d2 = d1 / damping, d2 / damping
        z1, z2 = z1 + d1, z2 + d2
        if count and not move.max() > _NEAR_MODE:
            break
        right = special.expit(mean + np.array([a * z1, b * z1 + c * z2]))
        expected = total * right
        score, weight = correct - expected, expected * (1 - right)
    placement = np.zeros((*det.shape, 3, 3))
    placement[..., 0, 0] = 1
    placement[..., 1, 0] = z1
    placement[..., 2, 0] = z2
    placement[..., 1, 1] = spread = np.sqrt(h22 / det)
    placement[..., 2, 1] = -h12 / h22 * spread
    placement[..., 2, 2] = h22**-0.5
    return placement


def integrals(tables: Tables, at: slice, mean: Array, root: Array, nodes: int) -> StudyIntegrals:
    """Return the integrals of some studies, at their (2, n, k) means and the (n, 3) roots.

    The derivatives are moments of the binomial scores, given a study's counts (Louis's identity).
    """
    points, products, log_weights = _grid(nodes)
    placement = _placement(tables, at, mean, root)
    n, k = placement.shape[:2]
    a, b, c = root.T[:, :, None, None]
    z1, z2 = placement[:, :, 1], placement[:, :, 2]
    # The logits are linear in (1, x1, x2), and the exponent of the normal density is quadratic.
    linear = np.array([a * z1, b * z1 + c * z2])
    linear[..., 0] += mean
    correct, total = tables.correct[:, None, at, None], tables.total[:, None, at, None]
    exponent = -0.5 * (z1[..., None] * z1[:, :, None] + z2[..., None] * z2[:, :, None])
    exponent[:, :, 0] += (correct * linear).sum(axis=0)

    logits = (linear.reshape(-1, 3) @ points).reshape(2, n, k, -1)
    wrong = np.exp(np.minimum(logits, 700, out=logits), out=logits)
    wrong += 1
    lost = np.log(wrong)
    lost *= total
    height = (exponent.reshape(-1, 9) @ products).reshape(n, k, -1)
    height += log_weights
    height -= lost[0]
    height -= lost[1]
    top = height.max(axis=2)
    height -= top[:, :, None]

    np.reciprocal(wrong, out=wrong)
    expected_wrong = total * wrong
    score = expected_wrong + (correct - total)
    # The mass at each node; times each score; and times the second derivatives 11, 12 and 22.
    weighted = np.empty((6, *height.shape))
    mass = np.exp(height, out=weighted[0])
    np.multiply(score, mass, out=weighted[1:3])
    np.multiply(weighted[1], score[1], out=weighted[4])
    wrong -= 1
    wrong *= expected_wrong
    wrong += score * score
    np.multiply(wrong, mass, out=weighted[3::2])

    moments = (weighted.reshape(-1, len(log_weights)) @ products.T).reshape(6, n, k, 3, 3)
    whole = moments[0, :, :, 0, 0]
    moments = placement @ (moments / whole[:, :, None, None]) @ placement.transpose(0, 1, 3, 2)
    moments = moments.transpose(1, 2, 0, 3, 4)
    first = moments[:, :, 1 + _SIDE, 0, _FACTOR]
    second = moments[:, :, 3 + _SIDE + _SIDE[:, None], _FACTOR, _FACTOR[:, None]]
    return StudyIntegrals(
        top + np.log(whole * z1[:, :, 1] * z2[:, :, 2]),
        first,
        second - first[:, :, None] * first[..., None],
        second[:, :, 0, 1],
    )
