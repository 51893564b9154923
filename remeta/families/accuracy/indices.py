"""Indices of accuracy that are functions of the two logits, with their slopes."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...core.numerics.linalg import Array

INDICES = {
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "lr_positive": "Positive likelihood ratio",
    "lr_negative": "Negative likelihood ratio",
    "dor": "Diagnostic odds ratio",
}


def log_lr_positive(logits: Array) -> tuple[float, Array]:
    """Return log(sensitivity / (1 - specificity))."""
    first, second = logits
    value = special.log_expit(first) - special.log_expit(-second)
    return float(value), special.expit([-first, second])


def log_lr_negative(logits: Array) -> tuple[float, Array]:
    """Return log((1 - sensitivity) / specificity)."""
    first, second = logits
    value = special.log_expit(-first) - special.log_expit(second)
    return float(value), -special.expit([first, -second])


def exact_limits(correct: Array, total: Array, alpha: float) -> Array:
    """Return proportions with Clopper and Pearson's limits, (3, k); NaN without participants."""
    wrong = total - correct
    with np.errstate(invalid="ignore", divide="ignore"):
        lower = np.where(correct > 0, special.betaincinv(correct, wrong + 1, alpha / 2), 0)
        upper = np.where(wrong > 0, special.betaincinv(correct + 1, wrong, 1 - alpha / 2), 1)
        return np.where(total > 0, [correct / total, lower, upper], np.nan)
