"""Effects and their variances, from what studies report.

Every function takes arrays, Series or single numbers, and returns a DataFrame with the columns
``effect`` and ``var`` (and ``df`` where the variance has degrees of freedom). Series are matched
by their index, which the result keeps. A missing input gives a missing result. Two groups are
always compared as group 1 against group 2.
"""

from .counts import (
    arcsine_proportion,
    log_odds_ratio,
    log_rate_ratio,
    log_risk_ratio,
    logit_proportion,
    peto_log_odds_ratio,
    risk_difference,
)
from .means import (
    cohens_d,
    hedges_correction,
    hedges_g,
    log_ratio_of_means,
    mean_difference,
    paired_change,
    smd_from_t,
)
from .reported import fisher_z, from_interval, from_pvalue
from .transforms import inverse_arcsine, inverse_fisher_z, inverse_logit

__all__ = [
    "arcsine_proportion",
    "cohens_d",
    "fisher_z",
    "from_interval",
    "from_pvalue",
    "hedges_correction",
    "hedges_g",
    "inverse_arcsine",
    "inverse_fisher_z",
    "inverse_logit",
    "log_odds_ratio",
    "log_rate_ratio",
    "log_ratio_of_means",
    "log_risk_ratio",
    "logit_proportion",
    "mean_difference",
    "paired_change",
    "peto_log_odds_ratio",
    "risk_difference",
    "smd_from_t",
]
