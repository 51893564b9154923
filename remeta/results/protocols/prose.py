"""A fit in words, for plots and reports."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np

from ...core.heterogeneity import i2_from_q
from ...inference.table import Method
from .. import text
from .fit import FitProtocol
from .prior_prose import assumptions_of, prior_in_words


class Sentence(NamedTuple):
    """Words, and the works that they cite, by their keys in the list of references."""

    words: str
    sources: tuple[str, ...] = ()


def cited(before: str, source: str, after: str = ".") -> Sentence:
    """Return a sentence with a source in brackets, if there is one."""
    if not source:
        return Sentence(before + after)
    return Sentence(f"{before} ({source}){after}", (source,))


class Prose(FitProtocol):
    """Describes a fit in words, for plots and reports."""

    # The paper that a report cites for the model.
    source: ClassVar[str] = ""

    def analysis(self, method: Method) -> str:
        """Return the estimator and a method in words, such as "REML, Wald"."""
        return self.robustly(text.analysis(self.fit.name, method.name))

    def robustly(self, words: str) -> str:
        """Return the words, with a remark if the covariance is cluster-robust."""
        return words if self.fit.estimate.clusters is None else f"{words}, cluster-robust"

    def size(self) -> str:
        """Return how much was analysed, such as "12 studies"."""
        return text.count(self.fit.results.nobs, "study", "studies")

    def spread(self) -> list[str]:
        """Return the heterogeneity, in the lines of a forest plot."""
        results = self.fit.results
        tau2 = (
            f"τ² = {text.digits(results.tau2)}, " if self.fit.estimates_tau2 or results.tau2 else ""
        )
        return [f"{tau2}I² = {self._i2():.0%}", self._q_test()]

    def _q_test(self, name: str = "Q") -> str:
        results = self.fit.results
        return text.chi2(name, results.q, results.df_resid, results.q_pvalue)

    def quoted_i2(self) -> float:
        """Return the I² that goes beside the estimate; NaN for none."""
        return self._i2()

    @np.errstate(divide="ignore", invalid="ignore")
    def _i2(self) -> float:
        """Return I², from Cochran's Q if the fit has a prior.

        Readers take I² for a fact about the studies, so no prior has a say in it.
        """
        results = self.fit.results
        if self.fit.estimate.tau_prior:
            return float(i2_from_q(np.array(results.q), np.array(results.df_resid)))
        return results.i2

    def estimation(self) -> list[Sentence]:
        """Return sentences on how the model was fitted."""
        return [cited(f"The model was fitted by {self.fit.results.estimator}", self.source)]

    def assumptions(self) -> list[Sentence]:
        """Return what must be said of the fit even where it is only a sensitivity analysis."""
        return []

    def _tau2_estimation(self, by: str) -> Sentence:
        if not self.fit.estimates_tau2:
            return Sentence(
                f"The between-study variance τ² was fixed at {self.fit.results.tau2:.4g}."
            )
        if prior := self.fit.estimate.tau_prior:
            source = self.fit.estimator.source
            return Sentence(prior_in_words(prior), (source,) if source else ())
        return cited(
            f"The between-study variance τ² was estimated by {by}", self.fit.estimator.source
        )

    def prior_assumptions(self) -> list[Sentence]:
        """Return a sentence on what the fit's prior for tau assumes, if it has one."""
        prior = self.fit.estimate.tau_prior
        return [Sentence(assumptions_of(prior))] if prior else []

    def integrated_under(self) -> str:
        """Return the prior of this fit's integrals, as a report calls it."""
        return "the same prior" if self.fit.estimate.tau_prior else "the reference prior"

    def variance_limits(self) -> list[Sentence]:
        """Return a sentence on the interval for the variance, if there is one."""
        if not self.fit.estimates_tau2:
            return []
        return [Sentence("The interval for τ² is from the profile likelihood.")]
