"""Simulation: the designs of the source papers, and one runner for all of them."""

from .calibration import calibrate
from .designs import (
    BrockwellGordon,
    CaseControl,
    Design,
    FittedModel,
    NoncentralT,
    NormalModel,
    Outliers,
    ParticipantData,
    Sample,
    TwoArm,
)
from .runner import replicates, run

__all__ = [
    "BrockwellGordon",
    "CaseControl",
    "Design",
    "FittedModel",
    "NoncentralT",
    "NormalModel",
    "Outliers",
    "ParticipantData",
    "Sample",
    "TwoArm",
    "calibrate",
    "replicates",
    "run",
]
