"""A prior for tau, in words for a methods paragraph."""

from __future__ import annotations

import numpy as np

from ...penalties import describe
from ...priors.empirical import LAWS, EmpiricalPrior
from ...priors.tau_prior import TauPrior

_SURVEYED = {
    "or": "odds ratios in published Cochrane reviews",
    "rr": "risk ratios in 252 published Cochrane reviews (remeta's own fit to them)",
    "smd": "standardised mean differences in published Cochrane reviews",
}
_BORROWED = {
    "hr": "Hazard ratios have no prior of their own, and this is the cautious choice.",
    "irr": "Rate ratios have no prior of their own, and this is the cautious choice.",
    "md": "For a mean difference, τ was multiplied by the median pooled standard deviation.",
}
_MEDICAL = (
    "The prior assumes that these trials are as heterogeneous as medical trials usually are. It "
    "says nothing about the size or the direction of the effect."
)
_AS_A_PENALTY = (
    "The estimate takes the most probable value of log τ. Using a prior as a penalty in this way "
    "is remeta's own extension, and its documentation has the evidence. The I² beside an estimate "
    "is from Cochran's Q, and does not depend on the prior."
)


def prior_in_words(prior: TauPrior) -> str:
    """Return what the prior is, and where it is from."""
    if not isinstance(prior, EmpiricalPrior):
        return f"The between-study standard deviation τ had the {prior.name}, in SciPy's notation."
    survey = _SURVEYED[LAWS[prior.measure]]
    if prior.outcome:
        survey += f", for the outcome type {prior.outcome} and the comparison {prior.comparison}"
    if source := describe(prior).source:
        survey += f" ({source})"
    sentences = [
        "Few studies say little about how much the true effects vary, so the between-study "
        f"standard deviation τ had an empirical prior, from the heterogeneity of {survey}.",
        _law(prior),
        _BORROWED.get(prior.measure, ""),
    ]
    return " ".join(filter(None, sentences))


def assumptions_of(prior: TauPrior) -> str:
    """Return what the prior assumes, and how it is used."""
    return f"{_MEDICAL} {_AS_A_PENALTY}" if isinstance(prior, EmpiricalPrior) else _AS_A_PENALTY


def _law(prior: EmpiricalPrior) -> str:
    """Describe the prior on the scale of its survey, so that it reads alike for all outcomes."""
    law = prior.distribution
    unit = prior.sd or 1.0
    median, low, high = law.ppf(np.array([0.5, 0.025, 0.975])) / unit
    location = f"{law.location - 2 * np.log(unit):.2f}".replace("-", "\N{MINUS SIGN}")
    shape = f"is normal with mean {location} and standard deviation {law.scale:.2f}"
    if np.isfinite(law.df):
        shape = (
            f"follows Student's t on {law.df:g} degrees of freedom, with location {location} and "
            f"scale {law.scale:.2f}"
        )
    return (
        f"Under it log τ² {shape}, so τ has a median of {median:.2f} and lies between {low:.2g} "
        f"and {high:.2g} with 95% probability."
    )
