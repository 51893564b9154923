"""Fits of some of the studies."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.estimators import Fixed
from ...core.normal import screening
from ...core.normal.deletion import Membership
from ...core.numerics.design import AliasedError, DesignMatrix
from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...inputs.studies import Studies, TooFewError
from ...inputs.types import Column
from ...progress import counted
from ..influence import ClusterInfluence, Influence, Refit, Spread
from .fit import Fit, FitProtocol
from .study_rows import StudyRows


class Subsets(FitProtocol):
    """Refits to some of the studies, one by one: leave-one-out, influence and subgroups."""

    # The one contrast that is wanted of the refits, if it is not all the coefficients.
    contrast: Array | None = None

    def like(self, studies: Studies, keep: Array, common: bool = False) -> Fit:
        """Repeat the fit on `studies`, the rows in the mask `keep`, or fit a `common` effect."""
        fit = self.fit
        robust = fit.results._clusters and fit.results._clusters.take(keep)
        if robust and len(robust.names) < 2:
            raise DataError("A cluster-robust fit needs at least two clusters.")
        estimator = Fixed() if common and fit.estimates_tau2 else fit.estimator
        return Fit(fit.model._like(studies, keep)._fit_by(estimator, robust))

    def separates(self, codes: Array) -> bool:
        """Return whether subgroups with these codes give independent estimates."""
        return self.fit.clusters is None

    def each(
        self, what: str, keep: Membership, status: Array, spare: int = 0, common: bool = False
    ) -> Iterator[Refit]:
        """Refit ``len(status)`` subsets, and yield those that can be fitted.

        `status` receives the codes of `screening`. `spare` is the number of studies beyond the
        coefficients that a subset needs, and `common` asks for common-effect fits.
        """
        self.fit.need("subsets", what)
        studies = self.fit.studies
        rows = np.arange(len(studies.y))
        needed = self.fit.p + max(spare, self.fit.estimates_tau2 and not common)
        for j in counted(range(len(status)), "refit"):
            inside = keep(rows, np.array(j))
            if inside.sum() < needed:
                status[j] = screening.TOO_FEW
                continue
            try:
                DesignMatrix(studies.exog[inside])
                part = self.like(studies.take(inside), inside, common)
            except (AliasedError, DataError) as error:
                causes = {AliasedError: screening.ALIASED, TooFewError: screening.TOO_FEW}
                status[j] = causes.get(type(error), screening.NO_FIT)
                continue
            results = part.results
            if results.df_resid < spare:
                status[j] = screening.TOO_FEW
                continue
            spread = np.array([[results.tau2], [results.q], [results.i2], [results.nobs]])
            yield Refit(np.array([j]), part.estimate, Spread(*spread))

    def influence(self, what: str, cluster: Column | None = None) -> Influence | ClusterInfluence:
        """Return the influence of each study or cluster, as ``get_influence`` does."""
        units = StudyRows.of(self.fit).units(cluster)
        status = np.zeros(len(units.names), dtype=np.int8)
        refits = self.each(what, lambda i, j: units.codes[i] != j, status)
        return ClusterInfluence(self.fit.estimate, self.fit.studies.xnames, units, refits, status)
