"""The effect sizes that ``--measure`` offers."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

from .. import effect_sizes as es


class Measure(NamedTuple):
    """A function of `effect_sizes`, what it gives, and whether that is a logarithm."""

    compute: Callable[..., pd.DataFrame]
    label: str
    log: bool = False

    @property
    def columns(self) -> list[str]:
        """The inputs that come from the table."""
        parameters = inspect.signature(self.compute).parameters.values()
        return [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]

    def takes(self, name: str) -> bool:
        """Whether the function has this argument."""
        return name in inspect.signature(self.compute).parameters


MEASURES = {
    "md": Measure(es.mean_difference, "mean difference"),
    "smd": Measure(es.hedges_g, "standardised mean difference (Hedges' g)"),
    "d": Measure(es.cohens_d, "standardised mean difference (Cohen's d)"),
    "smd-t": Measure(es.smd_from_t, "standardised mean difference (Hedges' g, from t)"),
    "d-t": Measure(
        partial(es.smd_from_t, correct=False), "standardised mean difference (Cohen's d, from t)"
    ),
    "mc": Measure(es.paired_change, "mean change"),
    "smcc": Measure(partial(es.paired_change, standardize=True), "standardised mean change"),
    "rom": Measure(es.log_ratio_of_means, "log ratio of means", True),
    "or": Measure(es.log_odds_ratio, "log odds ratio", True),
    "rr": Measure(es.log_risk_ratio, "log risk ratio", True),
    "rd": Measure(es.risk_difference, "risk difference"),
    "peto": Measure(es.peto_log_odds_ratio, "log odds ratio (Peto)", True),
    "irr": Measure(es.log_rate_ratio, "log rate ratio", True),
    "logit": Measure(es.logit_proportion, "log odds", True),
    "arcsine": Measure(es.arcsine_proportion, "arcsine of the root of a proportion"),
    "zcor": Measure(es.fisher_z, "Fisher's z"),
    "ci": Measure(es.from_interval, "reported estimate"),
    "ratio-ci": Measure(partial(es.from_interval, ratio=True), "log ratio", True),
    "p": Measure(es.from_pvalue, "reported estimate"),
    "ratio-p": Measure(partial(es.from_pvalue, ratio=True), "log ratio", True),
}
COLUMNS = list(dict.fromkeys(name for measure in MEASURES.values() for name in measure.columns))
