"""Refuse a multilevel model or a penalty that cannot give an answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.numerics.linalg import Array
from ...exceptions import DataError, listing
from ...messages import ForModels, Option
from ...penalties import MeanBiasPenalty, MedianBiasPenalty, NoPenalty, Penalty
from ...priors.tau_prior import refuse_bounds
from .core.coordinates import Coordinates
from .core.layout import Layout
from .core.likelihood import GeneralisedFit, MultilevelProblem

# The least share of its information that a combination of parameters must keep.
_LEAST_INFORMATION = 1e-9


def is_valid(layout: Layout, theta: Array) -> bool:
    """Return whether theta gives every term a covariance matrix."""
    if not (theta[layout.is_variance] >= 0).all():
        return False
    unit = np.where(layout.is_variance, 1.0, theta)[None]
    return all(
        (theta[term.correlations] >= term.lowest_correlation).all()
        and np.linalg.eigvalsh(term.covariance(unit)[0][0])[0] > -1e-8
        for term in layout.terms
        if len(term.correlations)
    )


def identified(problem: MultilevelProblem, names: list[str]) -> None:
    """Refuse parameters that the data cannot tell apart, from each other or from the moderators."""
    layout = problem.layout.centred(problem.held)[0]
    problem = replace(problem, layout=layout)
    free = np.isnan(problem.held)
    space = Coordinates(layout, problem.held)
    # Any ordinary point shows it, so take one without ties.
    x = np.linspace(0.3, 0.6, free.sum())[None]
    theta = space.theta(x, problem.held[None])[0]
    if not np.isfinite(theta).all() or not is_valid(layout, theta[0]):
        theta = space.theta(np.where(space.is_angle[free], 0.01, 1) * x, problem.held[None])[0]
    if not np.isfinite(theta).all() or not is_valid(layout, theta[0]):
        raise DataError(
            "The correlations in rho contradict each other: their matrix is not positive "
            "semi-definite."
        )
    if not free.any():
        return
    fit = GeneralisedFit(problem, theta)
    size = np.sqrt(np.abs(fit.information()[0].diagonal()))
    scale = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    free_names = np.array(names)[free]
    values, vectors = np.linalg.eigh(fit.restricted_information()[0] * scale * scale[:, None])
    if values[0] > _LEAST_INFORMATION:
        return
    culprits = free_names[np.abs(vectors[:, 0]) > 0.01]
    if len(culprits) > 1:
        raise DataError(
            f"The data cannot tell apart {listing(culprits)}, as when two terms have the same "
            "groups, every group has one row, or a slope's column does not vary. Remove a term, "
            "or hold one of them fixed."
        )
    cause = "the moderators already separate its groups"
    if not size[np.abs(vectors[:, 0]).argmax()]:
        cause = "its levels never meet in one group, or its variance is held at 0"
    raise DataError(f"{culprits[0]} cannot be estimated: {cause}. Remove it, or hold it fixed.")


def applies(penalty: Penalty, problem: MultilevelProblem) -> None:
    """Refuse a penalty that is not defined for these free parameters."""
    free = np.isnan(problem.held)
    is_variance = problem.layout.is_variance
    if type(penalty) in (NoPenalty, MeanBiasPenalty):
        return
    if type(penalty) is not MedianBiasPenalty and (free.sum() != 1 or not is_variance[free].all()):
        raise DataError(
            f"{type(penalty).__name__} is a function of one variance, but this model has "
            f"{free.sum()} free parameters. Use 'ml', 'reml' or 'median'."
        )
    refuse_bounds(penalty, ", or give it to res.posterior")
    if (free & ~is_variance).any():
        raise DataError(
            "The median penalty over-corrects when a correlation is free. Use ",
            Option("penalty", "reml"),
            ForModels(", or hold the correlations with rho="),
            ".",
        )
