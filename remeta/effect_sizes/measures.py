"""The table of effect measures. It imports no numerical library, so that --help is quick."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple


class Measure(NamedTuple):
    """A function of `effect_sizes`, its inputs, and what it gives.

    `back` names the way from there to the `natural` scale. A measure `compares` if 0 means no
    effect, and is `countable` if it can be given per 100.
    """

    function: str
    inputs: str
    label: str
    natural: str = ""
    back: str = ""
    compares: bool = True
    countable: bool = False
    options: tuple[tuple[str, Any], ...] = ()

    @property
    def name(self) -> str:
        """The name of the measure on its natural scale."""
        return self.natural or self.label

    @property
    def log(self) -> bool:
        """Whether the measure is a logarithm."""
        return self.label.startswith("log ")

    @property
    def compute(self) -> Callable[..., Any]:
        """The function, with this measure's options."""
        function = getattr(importlib.import_module(__package__), self.function)
        return partial(function, **dict(self.options))

    @property
    def columns(self) -> list[str]:
        """The names of the measure's input columns."""
        return self.inputs.split()

    def takes(self, name: str) -> bool:
        """Return whether the function has this argument."""
        return name in _arguments(self.function)


@cache
def _arguments(function: str) -> frozenset[str]:
    compute = getattr(importlib.import_module(__package__), function)
    return frozenset(inspect.signature(compute).parameters)


def _ratio(function: str, inputs: str, name: str, **options: Any) -> Measure:
    return Measure(function, inputs, f"log {name}", name, "exp", options=tuple(options.items()))


def _level(function: str, inputs: str, label: str, natural: str = "", back: str = "") -> Measure:
    return Measure(function, inputs, label, natural, back, compares=False, countable=True)


_MEANS = "mean1 sd1 n1 mean2 sd2 n2"
_RISKS = "events1 n1 events2 n2"
_RATES = "events1 time1 events2 time2"
_PAIRED = "mean1 sd1 mean2 sd2 r n"
_SMD = "standardised mean difference"
_ALPHA = "reliability items n"
# fmt: off
MEASURES = {
    "md": Measure("mean_difference", _MEANS, "mean difference"),
    "smd": Measure("hedges_g", _MEANS, f"{_SMD} (Hedges' g)"),
    "smd-revman": Measure("hedges_g", _MEANS, f"{_SMD} (as in RevMan)",
                          options=(("revman", True),)),
    "d": Measure("cohens_d", _MEANS, f"{_SMD} (Cohen's d)"),
    "smd-t": Measure("smd_from_t", "t n1 n2", f"{_SMD} (Hedges' g, from t)"),
    "d-t": Measure("smd_from_t", "t n1 n2", f"{_SMD} (Cohen's d, from t)",
                   options=(("correct", False),)),
    "rom": _ratio("log_ratio_of_means", _MEANS, "ratio of means"),
    "rom-corrected": _ratio("log_ratio_of_means", _MEANS, "ratio of means (bias-corrected)",
                            correct=True),
    "vr": _ratio("log_variability_ratio", "sd1 n1 sd2 n2", "variability ratio"),
    "cvr": _ratio("log_cv_ratio", _MEANS, "ratio of coefficients of variation"),
    "mean": Measure("single_mean", "mean sd n", "mean", compares=False),
    "mc": Measure("paired_change", _PAIRED, "mean change"),
    "smcc": Measure("paired_change", _PAIRED, "standardised mean change",
                    options=(("standardize", True),)),
    "smcr": Measure("standardized_change", "before after sd r n", "change in baseline SDs"),
    "smcr-diff": Measure("change_difference", "before1 after1 sd1 r1 n1 before2 after2 sd2 r2 n2",
                         "difference of changes in baseline SDs"),
    "or": _ratio("log_odds_ratio", _RISKS, "odds ratio"),
    "rr": _ratio("log_risk_ratio", _RISKS, "risk ratio"),
    "rd": Measure("risk_difference", _RISKS, "risk difference", countable=True),
    "peto": _ratio("peto_log_odds_ratio", _RISKS, "odds ratio (Peto)"),
    "arcsine-diff": Measure("arcsine_difference", _RISKS, "arcsine difference"),
    "irr": _ratio("log_rate_ratio", _RATES, "rate ratio"),
    "ird": Measure("rate_difference", _RATES, "rate difference", countable=True),
    "proportion": _level("proportion", "events n", "proportion"),
    "log-proportion": _level("log_proportion", "events n", "log proportion", "proportion", "exp"),
    "logit": _level("logit_proportion", "events n", "log odds", "proportion", "inverse_logit"),
    "arcsine": _level("arcsine_proportion", "events n", "arcsine of the root of a proportion",
                      "proportion", "inverse_arcsine"),
    "ft": _level("freeman_tukey", "events n", "Freeman-Tukey double arcsine", "proportion",
                 "inverse_freeman_tukey"),
    "rate": _level("rate", "events time", "rate"),
    "log-rate": _level("log_rate", "events time", "log rate", "rate", "exp"),
    "cor": Measure("correlation", "r n", "correlation"),
    "zcor": Measure("fisher_z", "r n", "Fisher's z", "correlation", "inverse_fisher_z"),
    "pcor": Measure("partial_correlation", "t n predictors", "partial correlation"),
    "rpb": Measure("point_biserial", _MEANS, "point-biserial correlation"),
    "alpha": Measure("cronbach_alpha", _ALPHA, "Bonett's transformed alpha", "Cronbach's alpha",
                     "inverse_bonett", compares=False),
    "alpha-raw": Measure("cronbach_alpha", _ALPHA, "Cronbach's alpha", compares=False,
                         options=(("scale", "raw"),)),
    "ci": Measure("from_interval", "estimate lower upper", "reported estimate"),
    "ratio-ci": _ratio("from_interval", "estimate lower upper", "ratio", ratio=True),
    "p": Measure("from_pvalue", "estimate pvalue", "reported estimate"),
    "ratio-p": _ratio("from_pvalue", "estimate pvalue", "ratio", ratio=True),
    "o-e": _ratio("from_observed_minus_expected", "o_e o_e_var", "ratio"),
}
# fmt: on
COLUMNS = list(dict.fromkeys(name for measure in MEASURES.values() for name in measure.columns))


def has_two_arms(measure: str | None) -> bool:
    """Return whether a measure compares the events or the means of two independent arms."""
    inputs = set(MEASURES[measure].columns) if measure else set()
    return bool(inputs & {"events2", "mean2", "sd2"}) and "r" not in inputs
