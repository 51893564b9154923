"""The options of the selection model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...choices import Direction
from ...options import Options, choice, option


@dataclass(frozen=True, kw_only=True)
class SelectionOptions(Options):
    """Selection models."""

    steps: float | Sequence[float] | None = option(
        "p-values at which the probability of publication changes; default: 0.025",
        "numbers",
        metavar="P",
    )
    direction: Direction | None = choice(
        Direction, "which effects are more likely to be published; default: larger"
    )
    ratios: float | Sequence[float] | None = option(
        "relative probabilities of publication after each step; default: estimated",
        "numbers",
        metavar="RATIO",
    )
