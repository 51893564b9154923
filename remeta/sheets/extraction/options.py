"""Which options for trials as they report go with which measure."""

from __future__ import annotations

from ...effect_sizes.measures import MEASURES
from ...exceptions import DataError
from ...messages import Option
from ...options import declared
from ...request import Request, TrialOptions

TRIAL_OPTIONS = tuple(row.name for row in declared(TrialOptions))
TRIAL_COLUMNS = tuple(row.name for row in declared(TrialOptions) if row.spec.metavar == "COLUMN")
# Their cells are read by the step that needs them.
WORD_COLUMNS = ("scale_direction", "change")
STANDARDISED = ("smd", "smd-revman", "d")
DIFFERENCES_OF_MEANS = ("md", *STANDARDISED)
OF_MEANS = (*DIFFERENCES_OF_MEANS, "rom", "rom-corrected")
REPORTED = ("ci", "ratio-ci")
_OF_ESTIMATES = ("estimate", "lower", "upper", "estimate_se", "pvalue", "ci_alpha", "sample_size")


def takes_trial_options(request: Request) -> bool:
    """Return whether the model has one effect for each row, which a trial's design can adjust."""
    family = request.family
    return family.sheet.read is None and (
        family.review.pools_studies or "var" in family.sheet.columns
    )


def usable_trial_options(request: Request) -> set[str]:
    """Return the options that the request may give beyond the inputs of its measure."""
    if not takes_trial_options(request):
        return set()
    measure = request.measure
    usable = {"icc", "cluster_size"}
    if measure is None or request.family.sheet.takes_raw_data:
        return usable
    if measure in OF_MEANS:
        usable |= {"crossover", "change", "missing_sd"}
    if measure in (*OF_MEANS, *REPORTED):
        usable |= {"scale_direction", "pooled_direction"}
    # A reported estimate is on the scale of the model, or is a ratio.
    if MEASURES[measure].compares and MEASURES[measure].back in ("", "exp"):
        usable.add("mixed")
        if request.mixed:
            usable |= {*_OF_ESTIMATES, *other_inputs(measure)}
    return usable


def other_inputs(measure: str) -> list[str]:
    """Return the further inputs from which a row of mixed forms can get this measure."""
    inputs = ["o_e", "o_e_var"] if measure in ("ratio-ci", "or", "peto") else []
    if measure in STANDARDISED:
        inputs += ["events1", "events2"]
    if measure == "or":
        inputs += ["mean1", "sd1", "mean2", "sd2"]
    return inputs


def check_trial_options(request: Request) -> None:
    """Refuse an option that lacks the one that it goes with."""
    for name, needed in (("icc", "cluster_size"), ("cluster_size", "icc")):
        if request.gives(name) and not request.gives(needed):
            raise DataError(Option(name), " goes with ", Option(needed), ".")
