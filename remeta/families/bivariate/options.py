"""The options of the bivariate-likelihood model."""

from __future__ import annotations

from dataclasses import dataclass

from ...options import Options, column, option


@dataclass(frozen=True, kw_only=True)
class BivariateOptions(Options):
    """The bivariate-likelihood model."""

    eta: str | None = column(
        "column of the true within-study variances, up to a common factor; default: 1 / df"
    )
    jacobian: bool | None = option(
        "use the density of the reported variances, in place of the published likelihood", "switch"
    )
