"""The options of the location-scale model."""

from __future__ import annotations

from dataclasses import dataclass

from ...options import Options, option


@dataclass(frozen=True, kw_only=True)
class ScaleOptions(Options):
    """Location-scale models."""

    scale: str | None = option(
        'moderators of the logarithm of the between-study variance, such as "~ type"',
        metavar="FORMULA",
    )
