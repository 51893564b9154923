"""The options of the multilevel model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...choices import StructureName
from ...limits import MAX_BLOCK
from ...options import Options, choice, column, option


@dataclass(frozen=True, kw_only=True)
class MultilevelOptions(Options):
    """Multilevel and multivariate models."""

    random: str | Sequence[str] | None = option(
        'random effects, such as "district/school" (nested), "outcome | trial" (correlated '
        'outcomes) or "1 + dose | trial" (random slopes)',
        "several",
        metavar="TERM",
    )
    structure: StructureName | None = choice(
        StructureName,
        "covariance structure of correlated outcomes or slopes; default: un (unstructured)",
    )
    rho: float | None = option(
        "assumed correlation of the sampling errors within a study, or within a cluster",
        "number",
    )
    study: str | None = column("column that names the study of each row, or the trial of each arm")
    max_block: int | None = option(
        f"most rows that may be correlated with each other; default: {MAX_BLOCK}",
        "integer",
        metavar="ROWS",
    )
