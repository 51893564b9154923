"""The studies' counts as arrays, with their common-effect fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...core.numerics.linalg import Array

_MOST_NEWTON_STEPS = 60
# A logit beyond it may be on its way to infinity.
_FAR_LOGIT = 12.0


@dataclass(frozen=True)
class Tables:
    """The (2, k) `correct` results among the `total`: of the diseased, and then of the others.

    `basis` has their (2, k, p) rows of the design. Half a table that is absent has a total of 0.
    """

    correct: Array
    total: Array
    basis: Array

    @cached_property
    def logits(self) -> tuple[Array, Array]:
        """Each study's logits and their precisions, with 0.5 in every cell, to start from."""
        right, wrong = self.correct + 0.5, self.total - self.correct + 0.5
        return np.log(right / wrong), (self.total > 0) / (1 / right + 1 / wrong)

    @cached_property
    def jacobian(self) -> Array:
        """The (k, 5, p + 3) slopes of each study's two means and the root, in the parameters."""
        _, k, p = self.basis.shape
        jacobian = np.zeros((k, 5, p + 3))
        jacobian[:, :2, :p] = self.basis.transpose(1, 0, 2)
        jacobian[:, 2:, p:] = np.eye(3)
        return jacobian

    @cached_property
    def is_mixed(self) -> Array:
        """The (2, k) halves with both correct and wrong results, which alone bound a variance."""
        return (self.correct > 0) & (self.correct < self.total)

    @cached_property
    def constant(self) -> float:
        """The logarithm of the binomial coefficients."""
        wrong = self.total - self.correct
        return float(-(np.log1p(self.total) + special.betaln(self.correct + 1, wrong + 1)).sum())

    def common_effect(self, pseudo_count: float) -> Array:
        """Return the coefficients of the logistic regression, with so much added to each cell."""
        basis = self.basis.reshape(-1, self.basis.shape[2])
        correct, total = self.correct.ravel() + pseudo_count, self.total.ravel() + 2 * pseudo_count
        # Each side's pooled logit is the answer without moderators, and a good start with them.
        right, whole = (
            (counts.reshape(2, -1) * (self.total > 0)).sum(axis=1) for counts in (correct, total)
        )
        pooled = np.log(right / (whole - right)).repeat(self.total.shape[1])
        coef = np.linalg.solve(basis.T @ basis, basis.T @ pooled.clip(-_FAR_LOGIT, _FAR_LOGIT))
        for _ in range(_MOST_NEWTON_STEPS):
            right, wrong = special.expit(np.multiply.outer([1, -1], basis @ coef))
            score = basis.T @ (correct * wrong - (total - correct) * right)
            step = np.linalg.lstsq(basis.T * (total * right * wrong) @ basis, score, rcond=1e-15)[0]
            longest = np.abs(basis @ step).max()
            coef = coef + step / max(longest / 2, 1)
            if longest < 1e-7:
                break
        return coef

    @cached_property
    def common(self) -> Array:
        """The coefficients of the common-effect fit, finite even for extreme counts."""
        return self.common_effect(1e-9)

    @cached_property
    def drift(self) -> Array:
        """The direction in which the likelihood rises without end; zeros if it has a maximum."""
        if np.abs(self.basis @ self.common).max() < _FAR_LOGIT:
            return np.zeros_like(self.common)
        return (self.common - self.common_effect(1e-7)) / np.log(100)

    @cached_property
    def precision(self) -> Array:
        """The (2, k) information of each half of a table at the common-effect fit."""
        mean = self.basis @ self.common
        return self.total * special.expit(mean) * special.expit(-mean)
