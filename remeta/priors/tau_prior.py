"""A prior for tau as a penalty."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np

from ..exceptions import DataError
from ..penalties import Array, CandidateFit, MeanBiasPenalty, Penalty, PenaltyFacts, stencil_slope
from .laws import Distribution, Prior, in_words


class TauPrior(Penalty):
    r"""A prior for tau, the standard deviation of the true effects, as a penalty.

    .. math:: P(\tau^2) = -\tfrac12 \log\det X'WX + \log f(\tau) + \log \tau

    That is the mean penalty and the log density of log tau. So the estimate is the posterior mode
    of log tau, and is never 0. ``method="integrated"`` and ``posterior()`` then use the same prior.
    Using a prior in this way is remeta's own extension.

    Parameters
    ----------
    distribution : frozen scipy.stats distribution
        Of tau, with the density f. It may end at an upper or a lower bound.

    See Also
    --------
    empirical_prior : Priors that are fitted to published reviews.

    Examples
    --------
    >>> import remeta
    >>> from scipy import stats
    >>> model = remeta.from_formula("logRR ~ type", remeta.datasets.load("meat"), var="sigma2")
    >>> round(model.fit(remeta.TauPrior(stats.halfnorm(scale=0.5))).tau2, 4)
    0.0144
    """

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = cast(Prior, distribution)
        self._words = in_words(distribution)

    @property
    def name(self) -> str:
        """The name of the prior in results."""
        return f"prior {self._words}"

    def __repr__(self) -> str:
        return f"TauPrior(stats.{self._words})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def _facts(self) -> PenaltyFacts:
        return PenaltyFacts(f"likelihood penalised by the {self.name}", "", self.name, repr(self))

    @cached_property
    def _bulk(self) -> Array:
        """The 5% and 95% quantiles of tau2."""
        return self.distribution.ppf(np.array([0.05, 0.95])) ** 2

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The least and the most that tau2 can be, a hair's breadth within the bounds."""
        low, high = self.distribution.support()
        return float(low) ** 2 * (1 + 1e-12), float(high) ** 2 * (1 - 1e-12)

    def _log_density_of_log(self, tau2: Array) -> Array:
        """Return the log density of log tau."""
        tau = np.sqrt(tau2)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(tau > 0, self.distribution.logpdf(tau) + np.log(tau), -np.inf)

    def _slope(self, tau2: Array) -> Array:
        """Return the derivative of the log density of log tau, in a positive tau2."""
        step = 1e-3 * tau2
        stencil = tau2 + np.multiply.outer(np.arange(-2, 3), step)
        return stencil_slope(self._log_density_of_log(stencil), step)

    def value(self, fit: CandidateFit) -> Array:
        """Return the penalty."""
        return MeanBiasPenalty().value(fit) + self._log_density_of_log(fit.tau2)

    def derivative(self, fit: CandidateFit) -> Array:
        """Return the penalty's derivative in tau2."""
        tau2 = fit.tau2
        if not tau2.all():
            # At 0 it is infinite, and a search needs only its sign.
            tau2 = np.where(
                tau2 > 0, tau2, 1e-7 * np.minimum(fit.smallest_variance(), self._bulk[0])
            )
        return MeanBiasPenalty().derivative(fit) + self._slope(tau2)


def prior_of(penalty: object) -> TauPrior | None:
    """Return a penalty if it is a prior for tau."""
    return penalty if isinstance(penalty, TauPrior) else None


def refuse_bounds(penalty: Penalty, instead: str = "") -> None:
    """Refuse a prior with a bound, for a model whose search cannot follow one."""
    if (prior := prior_of(penalty)) and prior._range != (0, np.inf):
        raise DataError(
            f"The {prior.name} ends at a bound, which this model's search for a maximum cannot "
            f"follow. Use one without a bound, such as a half-normal one{instead}."
        )
