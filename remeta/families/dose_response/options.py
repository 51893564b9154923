"""The options of dose-response meta-analysis."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass

from ...choices import DoseCovariance, DoseShape
from ...options import Options, choice, column, option, output


@dataclass(frozen=True, kw_only=True)
class DoseOptions(Options):
    """Dose-response (columns with usual names are found without options)."""

    dose: str | None = column("doses: numbers, or categories such as <2.5, 2.5-9.3 and >=10")
    cases: str | None = column("cases at each dose")
    controls: str | None = column("controls at each dose, in place of the group's size")
    design: str | None = column(
        "column of designs, or one for all: cc (case-control), ci (risks) or ir (rates)"
    )
    covariance: DoseCovariance | None = choice(
        DoseCovariance,
        "how the counts give the covariance of a study's ratios; default: greenland-longnecker",
    )
    own_sd: bool | None = option(
        "use each arm's own SD for mean differences, and not the trial's pooled one", "switch"
    )
    shape: DoseShape | None = choice(DoseShape, "shape of the curve, if the formula has no dose")
    knots: float | Sequence[float] | None = option(
        "number of the spline's knots, or their places; default: 3", "numbers"
    )
    increment: float | None = option("show a line's slope per so many units of dose", "number")
    doses: float | Sequence[float] | None = option(
        "doses at which to give the effect; default: round ones within the data", "numbers"
    )
    reference_dose: float | None = option(
        "dose against which effects are shown; default: the lowest", "number"
    )
    dose_plot: str | os.PathLike[str] | None = output("write the dose-response plot")
