"""Priors for tau that were fitted to published reviews of medical trials.

heterogeneity.csv has the laws of log tau². Those for odds ratios are from Table IV of Turner et al.
(2015), and those for standardised differences from Table 3 of Rhodes et al. (2015), both by way of
the R package bayesmeta. One of its cells, for mental health and treatments other than drugs, reads
-3.85 where the table's additive pattern gives -2.85; the file has the latter. The law for risk
ratios is remeta's own: benchmarks/priors.py refits it.
"""

from __future__ import annotations

import csv
import itertools
import numbers
from functools import cache
from importlib import resources
from typing import get_args

import numpy as np

from ..choices import ComparisonType, OutcomeType
from ..exceptions import DataError, listing
from ..penalties import Array, PenaltyFacts
from ..record import warn
from ..validation import choose
from .laws import LogVarianceLaw
from .tau_prior import TauPrior

# For each measure, the one whose law it takes.
LAWS = {
    **dict.fromkeys(("or", "peto", "hr", "irr"), "or"),
    "rr": "rr",
    **dict.fromkeys(("smd", "smd-revman", "smd-t", "d", "d-t", "md"), "smd"),
}
_SOURCES = {"or": "Turner et al. 2015", "smd": "Rhodes et al. 2015", "rr": ""}
_DEGREES = {"normal": np.inf, "t5": 5.0}
_ANY = "any"


class EmpiricalPrior(TauPrior):
    """A prior for tau from published reviews, with the arguments of `empirical_prior`."""

    distribution: LogVarianceLaw

    def __init__(
        self,
        distribution: LogVarianceLaw,
        measure: str,
        outcome: str | None = None,
        comparison: str | None = None,
        sd: float | None = None,
    ) -> None:
        self.distribution = distribution
        self.measure = measure
        self.outcome = outcome
        self.comparison = comparison
        self.sd = sd

    @property
    def name(self) -> str:
        """The name of the prior in results."""
        about = [self.measure, self.outcome, self.comparison, self.sd and f"SD {self.sd:.4g}"]
        return f"empirical prior ({', '.join(str(fact) for fact in about if fact)})"

    def __repr__(self) -> str:
        arguments = [
            repr(argument) for argument in (self.measure, self.outcome, self.comparison) if argument
        ]
        return f"empirical_prior({', '.join(arguments)}{f', sd={self.sd!r}' if self.sd else ''})"

    def _facts(self) -> PenaltyFacts:
        return super()._facts()._replace(source=_SOURCES[LAWS[self.measure]])

    def _log_density_of_log(self, tau2: Array) -> Array:
        return self.distribution.log_density_of_log(np.sqrt(tau2))

    def _slope(self, tau2: Array) -> Array:
        return self.distribution.slope_of_log(np.sqrt(tau2)) / tau2


@cache
def _laws() -> dict[tuple[str, str, str], LogVarianceLaw]:
    """Return the surveys' distributions by measure, type of outcome and type of comparison."""
    text = (resources.files(__package__) / "heterogeneity.csv").read_text(encoding="utf-8")
    return {
        (row["measure"], outcome, comparison): LogVarianceLaw(
            float(row["location"]), float(row["scale"]), _DEGREES[row["law"]]
        )
        for row in csv.DictReader(text.splitlines())
        for outcome, comparison in itertools.product(
            row["outcome"].split("|"), row["comparison"].split("|")
        )
    }


def empirical_prior(
    measure: str,
    outcome: OutcomeType | None = None,
    comparison: ComparisonType | None = None,
    *,
    sd: float | None = None,
) -> TauPrior:
    """Return a prior for tau from published Cochrane reviews, to use as a penalty.

    It holds on average over medical trials: not for every tau, and not in other fields.

    Parameters
    ----------
    measure : {"or", "peto", "rr", "hr", "irr", "smd", "md"}
        Ratios must be analysed as logarithms. Hazard and rate ratios take the odds ratio's law,
        which is the cautious choice.
    outcome : str, optional
        With `comparison`, it chooses a narrower law: "mortality", "obstetric", "major-morbidity",
        "resource-use", "surgical-success", "withdrawal", "structure", "physical-health",
        "adverse-event", "new-disease", "symptoms", "pain", "quality-of-life", "mental-health",
        "biomarker" or "subjective". The risk ratio has one law for all.
    comparison : {"drug-control", "drug-drug", "other-control", "other-drug", "other-other"}
        "other" is a treatment that is no drug, and "control" a placebo or no treatment.
    sd : float, optional
        For ``"md"``: the median of the studies' pooled standard deviations, by which the tau of a
        standardised difference is multiplied.

    Returns
    -------
    TauPrior

    References
    ----------
    Turner, Jackson, Wei, Thompson and Higgins (2015). Statistics in Medicine 34, 984-998.

    Rhodes, Turner and Higgins (2015). Journal of Clinical Epidemiology 68, 52-60.

    Examples
    --------
    >>> import remeta
    >>> model = remeta.RandomEffectsMetaRegression([-1.756, -1.345], var=[0.172, 0.098])
    >>> res = model.fit(remeta.empirical_prior("rr"))
    >>> res.conf_int(method="integrated")[0].round(2).tolist()
    [-2.09, -0.93]
    """
    measure = choose("measure with an empirical prior", measure, LAWS)
    setting = setting_of(outcome, comparison)
    if setting and LAWS[measure] == "rr":
        warn(
            f"The risk ratio has one empirical prior for all settings, also for {listing(setting)}."
        )
        setting = None
    key = (LAWS[measure], *(setting or (_ANY, _ANY)))
    if (law := _laws().get(key)) is None:
        known = dict.fromkeys(
            setting[1] for setting in _laws() if setting[0] == key[0] and setting[1] != _ANY
        )
        raise DataError(
            f"Differences of means have no empirical prior for {key[1]!r}. Leave out the outcome "
            f"and the comparison, or choose from {listing(known, 20)}."
        )
    if (measure == "md") != (sd is not None):
        raise DataError(
            "sd goes with the measure 'md', which needs it: the median of the studies' pooled "
            "standard deviations."
        )
    if sd is not None:
        if isinstance(sd, bool) or not isinstance(sd, numbers.Real) or not 0 < float(sd) < np.inf:
            raise DataError(f"sd must be a positive number, not {sd!r}.")
        sd = float(sd)
        law = LogVarianceLaw(law.location + 2 * float(np.log(sd)), law.scale, law.df)
    kind, versus = setting or (None, None)
    return EmpiricalPrior(law, measure, kind, versus, sd)


def setting_of(outcome: str | None, comparison: str | None) -> tuple[str, str] | None:
    """Return the types of outcome and of comparison in their standard spelling; None for any."""
    outcome = choose("type of outcome", outcome or _ANY, (*get_args(OutcomeType), _ANY))
    comparison = choose("type of comparison", comparison or _ANY, (*get_args(ComparisonType), _ANY))
    if (outcome == _ANY) != (comparison == _ANY):
        raise DataError(
            "The surveys give a prior for each type of outcome with each type of comparison. Give "
            "both, as in 'mortality' with 'drug-control', or neither."
        )
    return None if outcome == _ANY else (outcome, comparison)
