"""The table of effect measures. It imports no numerical library, so that --help is quick."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple


class Measure(NamedTuple):
    """A function of `effect_sizes`, its inputs, what it gives, and whether that is a logarithm."""

    function: str
    inputs: str
    label: str
    log: bool = False
    options: tuple[tuple[str, Any], ...] = ()

    @property
    def compute(self) -> Callable[..., Any]:
        """The function, with this measure's options."""
        function = getattr(importlib.import_module(__package__), self.function)
        return partial(function, **dict(self.options))

    @property
    def columns(self) -> list[str]:
        """The inputs, which come from the table."""
        return self.inputs.split()

    def takes(self, name: str) -> bool:
        """Whether the function has this argument."""
        return name in inspect.signature(self.compute).parameters


MEASURES = {
    "md": Measure("mean_difference", "mean1 sd1 n1 mean2 sd2 n2", "mean difference"),
    "smd": Measure(
        "hedges_g", "mean1 sd1 n1 mean2 sd2 n2", "standardised mean difference (Hedges' g)"
    ),
    "d": Measure(
        "cohens_d", "mean1 sd1 n1 mean2 sd2 n2", "standardised mean difference (Cohen's d)"
    ),
    "smd-t": Measure("smd_from_t", "t n1 n2", "standardised mean difference (Hedges' g, from t)"),
    "d-t": Measure(
        "smd_from_t",
        "t n1 n2",
        "standardised mean difference (Cohen's d, from t)",
        options=(("correct", False),),
    ),
    "mc": Measure("paired_change", "mean1 sd1 mean2 sd2 r n", "mean change"),
    "smcc": Measure(
        "paired_change",
        "mean1 sd1 mean2 sd2 r n",
        "standardised mean change",
        options=(("standardize", True),),
    ),
    "rom": Measure("log_ratio_of_means", "mean1 sd1 n1 mean2 sd2 n2", "log ratio of means", True),
    "rom-corrected": Measure(
        "log_ratio_of_means",
        "mean1 sd1 n1 mean2 sd2 n2",
        "log ratio of means (bias-corrected)",
        True,
        (("correct", True),),
    ),
    "or": Measure("log_odds_ratio", "events1 n1 events2 n2", "log odds ratio", True),
    "rr": Measure("log_risk_ratio", "events1 n1 events2 n2", "log risk ratio", True),
    "rd": Measure("risk_difference", "events1 n1 events2 n2", "risk difference"),
    "peto": Measure("peto_log_odds_ratio", "events1 n1 events2 n2", "log odds ratio (Peto)", True),
    "irr": Measure("log_rate_ratio", "events1 time1 events2 time2", "log rate ratio", True),
    "logit": Measure("logit_proportion", "events n", "log odds", True),
    "arcsine": Measure("arcsine_proportion", "events n", "arcsine of the root of a proportion"),
    "zcor": Measure("fisher_z", "r n", "Fisher's z"),
    "ci": Measure("from_interval", "estimate lower upper", "reported estimate"),
    "ratio-ci": Measure(
        "from_interval", "estimate lower upper", "log ratio", True, options=(("ratio", True),)
    ),
    "p": Measure("from_pvalue", "estimate pvalue", "reported estimate"),
    "ratio-p": Measure(
        "from_pvalue", "estimate pvalue", "log ratio", True, options=(("ratio", True),)
    ),
}
COLUMNS = list(dict.fromkeys(name for measure in MEASURES.values() for name in measure.columns))
