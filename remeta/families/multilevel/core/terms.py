"""Random terms, and the table of their covariance structures."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ....core.numerics.linalg import Array


class Structure(NamedTuple):
    """How the effects of a group's levels covary."""

    label: str
    # Whether each level has a variance of its own.
    heteroscedastic: bool
    # "none"; "each" pair its own; one, "equal" for all; or one to the power of the "lag" in the
    # order of the levels, or of the distance in "time".
    correlation: str
    # The structures that are special cases of it.
    contains: tuple[str, ...] = ()


STRUCTURES = {
    "un": Structure("unstructured", True, "each", ("diag", "cs", "hcs", "ar", "har", "car")),
    "diag": Structure("diagonal", True, "none"),
    "cs": Structure("compound symmetry", False, "equal"),
    "hcs": Structure("heteroscedastic compound symmetry", True, "equal", ("cs", "diag")),
    "ar": Structure("autoregressive", False, "lag"),
    "har": Structure("heteroscedastic autoregressive", True, "lag", ("ar", "diag")),
    "car": Structure("continuous-time autoregressive", False, "time"),
}


@dataclass(frozen=True)
class Term:
    """One random effect for each group, or for each level within each group.

    `groups` and `levels` are each row's codes, and `times` the place of each level. `known` is the
    correlation between groups. `variances` and `correlations` are the term's positions in theta.
    With random slopes a group has an effect for each of the (K, d) `covariates`, of which the first
    is 1 if there is an intercept, and all `levels` are 0.
    """

    groups: Array
    levels: Array
    times: Array
    structure: str
    known: Array | None
    variances: Array
    correlations: Array
    covariates: Array | None = None

    @property
    def form(self) -> Structure:
        return STRUCTURES[self.structure]

    @property
    def size(self) -> int:
        """The number of effects of a group."""
        return len(self.times)

    @property
    def is_intercept(self) -> bool:
        """Whether each group has one effect, which is the same in all its rows."""
        return self.size == 1 and self.covariates is None

    @property
    def has_intercept(self) -> bool:
        """Whether a term of slopes starts with an intercept."""
        return self.covariates is not None and bool((self.covariates[:, 0] == 1).all())

    @cached_property
    def count(self) -> int:
        """The number of groups."""
        return int(self.groups.max()) + 1

    @property
    def groups_by_variance(self) -> list[int]:
        """For each variance, the number of groups that have a row with it."""
        if self.covariates is not None or len(self.variances) == 1:
            return [self.count] * len(self.variances)
        return np.bincount(np.unique(self.cells) % self.size, minlength=self.size).tolist()

    @property
    def places(self) -> Array:
        return np.append(self.variances, self.correlations)

    @property
    def cells(self) -> Array:
        """Each row's random effect, as a code."""
        return self.groups * self.size + self.levels

    @property
    def linked(self) -> Array:
        """Codes that are equal for rows that the term makes dependent."""
        if self.known is None:
            return self.groups
        return csgraph.connected_components(sparse.csr_matrix(self.known))[1][self.groups]

    @property
    def lowest_correlation(self) -> float:
        bounds = {"equal": -1 / max(self.size - 1, 1), "time": 0.0}
        return bounds.get(self.form.correlation, -1.0)

    def take(self, rows: Array) -> Term:
        covariates = None if self.covariates is None else self.covariates[rows]
        return replace(
            self, groups=self.groups[rows], levels=self.levels[rows], covariates=covariates
        )

    @cached_property
    def design(self) -> sparse.csr_matrix:
        """Z: the weight of each effect of each group in each row."""
        k = len(self.groups)
        weights = np.ones((k, 1)) if self.covariates is None else self.covariates
        width = weights.shape[1]
        columns = self.cells[:, None] + np.arange(width)
        return sparse.csr_matrix(
            (weights.ravel(), columns.ravel(), width * np.arange(k + 1)),
            (k, self.count * self.size),
        )

    def expand(self, matrix: Array, rows: Array) -> Array:
        """What an (n, d, d) matrix of a group's effects is for each pair of the (m, b) `rows`."""
        if self.covariates is not None:
            row_covariates = self.covariates[rows]
            return row_covariates @ matrix[:, None] @ row_covariates.swapaxes(1, 2)
        if self.size == 1:
            return matrix[:, None]
        row_levels = self.levels[rows]
        return matrix[:, row_levels[:, :, None], row_levels[:, None]]

    def loadings(self, covariates: Array) -> Array:
        """Return the weights of `linear`'s `places` in the variance at these covariates."""
        a, b = np.triu_indices(self.size, 1)
        products = 2 * covariates[:, a] * covariates[:, b]
        return np.hstack([covariates**2, products[:, : len(self.correlations)]])

    def shifted(self, theta: Array, shift: Array) -> Array:
        """Return the equivalent unstructured term with its intercept at the covariates `shift`."""
        change = np.eye(self.size)
        change[0, 1:] = shift[1:]
        cov = change @ self.covariance(theta)[0] @ change.T
        var = np.maximum(np.einsum("njj->nj", cov), 0)
        a, b = np.triu_indices(self.size, 1)
        scale = np.sqrt(var[:, a] * var[:, b])
        rho = np.divide(cov[:, a, b], scale, out=np.zeros_like(scale), where=scale > 0)
        moved = theta.copy()
        moved[:, self.variances[0]] = var[:, 0]
        moved[:, self.correlations[: self.size - 1]] = rho[:, : self.size - 1].clip(-1, 1)
        return moved

    def link(self, groups: Array) -> Array:
        """Return the correlation between each pair of the (..., b) groups."""
        a = groups[..., :, None]
        b = groups[..., None, :]
        return a == b if self.known is None else self.known[a, b]

    def _correlation(self, theta: Array) -> tuple[Array, list[Array]]:
        """Return the (n, d, d) correlation matrices, and their derivative in each correlation."""
        rho = theta[:, self.correlations]
        identity = np.eye(self.size)
        kind = self.form.correlation
        if kind == "each":
            pairs = zip(*np.triu_indices(self.size, 1), strict=True)
            units = np.array([np.outer(identity[a], identity[b]) for a, b in pairs])
            units = units + units.transpose(0, 2, 1)
            return identity + np.tensordot(rho, units, 1), list(units)
        if kind == "none":
            return identity[None], []
        rho = rho[:, :, None]
        lag = 1 - identity if kind == "equal" else np.abs(self.times[:, None] - self.times)
        matrix = rho**lag
        return matrix, [np.where(rho == 0, lag == 1, lag * matrix / np.where(rho == 0, 1, rho))]

    def covariance(self, theta: Array) -> tuple[Array, list[Array]]:
        """The (n, d, d) covariance of a group's effects, and its derivative at each of `places`."""
        correlation, slopes = self._correlation(theta)
        var = theta[:, self.variances]
        if not self.form.heteroscedastic or not slopes:
            shares = np.eye(self.size) if self.form.heteroscedastic else np.ones((1, self.size))
            scale = (var @ shares)[:, None]
            return scale * correlation, [
                *(s * correlation for s in shares),
                *(scale * s for s in slopes),
            ]
        # At a variance of 0 the slope of a covariance is infinite.
        sd = np.sqrt(np.maximum(var, 1e-100))
        scale = sd[:, :, None] * sd[:, None]
        shares = (np.eye(self.size)[:, :, None] + np.eye(self.size)[:, None]) / 2
        by_variance = [
            s * scale * correlation / sd[:, a, None, None] ** 2 for a, s in enumerate(shares)
        ]
        return scale * correlation, [*by_variance, *(scale * s for s in slopes)]
