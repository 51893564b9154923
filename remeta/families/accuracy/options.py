"""The options of diagnostic accuracy."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass

from ...options import Options, column, option, output


@dataclass(frozen=True, kw_only=True)
class AccuracyOptions(Options):
    """Diagnostic accuracy (columns with usual names are found without options)."""

    tp: str | None = column("true positives")
    fp: str | None = column("false positives")
    fn: str | None = column("false negatives")
    tn: str | None = column("true negatives")
    sens: str | None = column("sensitivities, for studies without those counts")
    spec: str | None = column("specificities, for studies without those counts")
    diseased: str | None = column("numbers with the disease, which go with the sensitivities")
    healthy: str | None = column("numbers without the disease, which go with the specificities")
    prevalence: float | Sequence[float] | None = option(
        "prevalences for the results per 1,000 tested; default: the studies' median", "numbers"
    )
    sroc: str | os.PathLike[str] | None = output("write the summary ROC plot")
