"""Fits of the same studies by other estimators."""

from __future__ import annotations

from ...choices import PenaltyName
from ...core.estimate import Estimate
from ...core.estimators import Estimator, Likelihood, short_name
from ...exceptions import DataError
from ...inference.analyses import AnalysisChoice
from ...penalties import Penalties, Penalty, as_penalty
from .fit import FitProtocol

PENALTIES: tuple[PenaltyName, ...] = ("ml", "reml", "median")


class Refits(FitProtocol):
    """Serves the comparison of methods, and the plots of profile likelihoods."""

    def analyses(self) -> list[AnalysisChoice]:
        """Return the methods, or (estimator, method) pairs, to compare where they apply."""
        return ["wald", "profile"]

    def main_analyses(self) -> list[AnalysisChoice] | None:
        """Return a few methods that are sure to apply, for a forest plot; None for all."""
        return None

    def by(self, estimator: Estimator) -> Estimate:
        """Return the estimate from the same studies by another estimator."""
        return self.fit.estimate if estimator == self.fit.estimator else self._refit(estimator)

    def _refit(self, estimator: Estimator) -> Estimate:
        raise DataError(
            f"The {self.fit.family.kind} model has no penalties or other estimators. Name "
            "methods alone."
        )

    def profiles(self, penalties: Penalties | None) -> dict[str, Estimate]:
        """Return the peaks of the likelihoods to draw, by name."""
        if penalties is not None:
            raise DataError(f"The {self.fit.family.kind} model has no penalties. Leave them out.")
        return {self.fit.name: self.fit.estimate.peak}


class PenalisedRefits(Refits):
    """Refits of a model that has penalties."""

    def usual_penalties(self) -> list[PenaltyName | Penalty]:
        """Return the penalties whose profiles are drawn by default."""
        in_use = None if self.fit.estimate.is_ridge else self.fit.estimator.as_penalty()
        return [*PENALTIES] if in_use is None else [*PENALTIES, in_use]

    def _refit(self, estimator: Estimator) -> Estimate:
        return self.fit.model._fit_by(estimator, self.fit.results._clusters)._estimate

    def profiles(self, penalties: Penalties | None) -> dict[str, Estimate]:
        chosen = self.usual_penalties() if penalties is None else penalties
        listed = [chosen] if isinstance(chosen, str | Penalty) else chosen
        estimators = [Likelihood(as_penalty(penalty)) for penalty in listed]
        return {short_name(estimator): self.by(estimator).peak for estimator in estimators}
