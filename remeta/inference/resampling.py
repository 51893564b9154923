"""Parametric samples from one fitted outcome."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core.normal.problem import Problem, WeightedFit
from ..core.numerics.batches import block_width, blocks


def samples(fit: WeightedFit, j: int, reps: int, rng: np.random.Generator) -> Iterator[Problem]:
    """Yield blocks of data drawn from the model that `fit` holds for outcome `j`."""
    design = fit.problem.design
    var = fit.problem.var[:, [j]]
    mean = design.basis @ fit.coef[:, [j]]
    sd = np.sqrt(np.where(var < np.inf, var + fit.tau2[j], 0))
    for part in blocks(reps, block_width(design.k)):
        noise = rng.standard_normal((design.k, part.stop - part.start))
        yield Problem.of(design, mean + sd * noise, var)
