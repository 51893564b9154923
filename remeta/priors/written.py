"""Priors for tau, written as text."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..exceptions import DataError
from ..messages import Option
from ..validation import choose

if TYPE_CHECKING:
    from .laws import Distribution

# For each name: its numbers, and the distribution from `scipy.stats` and them.
_PRIORS: dict[str, tuple[str, Any]] = {
    "half-normal": ("SCALE", lambda stats, scale: stats.halfnorm(scale=scale)),
    "half-cauchy": ("SCALE", lambda stats, scale: stats.halfcauchy(scale=scale)),
    "exponential": ("MEAN", lambda stats, mean: stats.expon(scale=mean)),
    "uniform": ("UPPER", lambda stats, upper: stats.uniform(0, upper)),
    "log-normal": (
        "MEANLOG,SDLOG",
        lambda stats, mean, sd: stats.lognorm(sd, scale=math.exp(mean)),
    ),
}
PRIOR_FORMS = ", ".join(f"{name}:{numbers}" for name, (numbers, _) in _PRIORS.items())


def parse(spec: str) -> Distribution:
    """Return the frozen distribution that a text such as ``half-normal:0.5`` names."""
    from scipy import stats

    name, _, rest = spec.partition(":")
    form, make = _PRIORS[choose("prior for tau", name.strip(), _PRIORS)]
    try:
        numbers = [float(number) for number in rest.split(",")]
        if numbers[-1] > 0 and all(map(math.isfinite, numbers)):
            return make(stats, *numbers)
    except (ValueError, TypeError, OverflowError):
        pass
    raise DataError(
        "Write ", Option("tau_prior"), f" as {name}:{form}, the last number positive, not {spec!r}."
    )


def of_coefficients(specs: Iterable[str]) -> dict[str, Distribution]:
    """Return the priors that texts such as ``Intercept=normal:0,1`` name."""
    from scipy import stats

    priors = {}
    for spec in specs:
        name, _, law = spec.rpartition("=")
        kind, _, rest = law.partition(":")
        try:
            mean, sd = map(float, rest.split(","))
        except ValueError:
            mean = sd = math.nan
        if not (name and kind.strip().lower() == "normal" and math.isfinite(mean + sd) and sd > 0):
            example = Option("coef_prior", "Intercept=normal:0,1")
            raise DataError(
                f"Write NAME=normal:MEAN,SD with a positive SD, not {spec!r}: ", example, "."
            )
        if name.strip() in priors:
            raise DataError(f"{name.strip()!r} has two priors. Give one.")
        priors[name.strip()] = stats.norm(mean, sd)
    return priors
