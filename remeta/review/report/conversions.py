"""What a review says of each conversion of a trial's data: in a forest plot, and in the methods."""

from __future__ import annotations

from typing import NamedTuple

from ...choices import Step
from ...results.protocols.prose import Sentence, cited

_HANDBOOK = "Higgins et al. 2024"


class StepWording(NamedTuple):
    """The `footnote` of a study in a forest plot, and the `sentence` of the methods."""

    footnote: str
    sentence: Sentence


def _by_handbook(footnote: str, words: str) -> StepWording:
    return StepWording(footnote, cited(words, _HANDBOOK))


def _from_median(reported: str, source: str) -> StepWording:
    words = (
        f"Where only a median with {reported} was reported, the mean and standard deviation were "
        f"estimated from them (Luo et al. 2018; {source})."
    )
    return StepWording(
        "Mean and SD estimated from the median", Sentence(words, ("Luo et al. 2018", source))
    )


_NOT_REPORTED = "Standard deviations that were not reported were calculated from"
CONVERSIONS: dict[Step, StepWording] = {
    "merged": StepWording(
        "Intervention arms merged",
        Sentence(
            "Where a study had several intervention arms and one control arm, the intervention "
            "arms were merged."
        ),
    ),
    "divided": StepWording(
        "Shared control arm divided",
        Sentence(
            "Where several comparisons shared a control arm, its participants were divided among "
            "them."
        ),
    ),
    "from se": StepWording(
        "SD from the standard error", Sentence(f"{_NOT_REPORTED} standard errors.")
    ),
    "from limits": StepWording("SD from the CI", Sentence(f"{_NOT_REPORTED} confidence limits.")),
    "from p": _by_handbook(
        "SD from the p-value",
        "Where only the p-value of a t test was reported, both arms were given the standard "
        "deviation that it implies",
    ),
    "from median": _from_median("quartiles or a range", "Wan et al. 2014"),
    "from five numbers": _from_median("quartiles and a range", "Shi et al. 2020"),
    "borrowed": _by_handbook(
        "SD borrowed from the other trials",
        "An arm without a standard deviation was given the pooled one of the same arm in the other "
        "trials",
    ),
    "reversed": _by_handbook(
        "Scale reversed", "Where a scale ran the other way, its values were multiplied by −1"
    ),
    "change": _by_handbook(
        "Change from baseline",
        "Changes from baseline were pooled with final scores only as mean differences",
    ),
    "cluster": _by_handbook(
        "Cluster trial: variance multiplied by the design effect",
        "The variance of a cluster-randomised trial was multiplied by its design effect, "
        "1 + (cluster size − 1) × ICC, where ICC is the intracluster correlation",
    ),
    "effective size": _by_handbook(
        "Cluster trial: counts divided by the design effect",
        "For a model of counts, those of a cluster-randomised trial were divided by its design "
        "effect, 1 + (cluster size − 1) × ICC, and rounded",
    ),
    "cross-over": _by_handbook(
        "Cross-over trial: periods paired by their correlation",
        "Cross-over trials were analysed as paired data, by the correlation between their periods",
    ),
    "reported": _by_handbook(
        "The trial's own estimate",
        "Where a trial reported an estimate with its confidence interval, standard error or "
        "p-value, that estimate was pooled by its inverse variance",
    ),
    "from o-e": _by_handbook(
        "From O−E and V",
        "From observed minus expected events (O−E) and their variance V, the logarithm of the "
        "ratio was taken as (O−E)/V, with the variance 1/V",
    ),
    "from odds ratio": StepWording(
        "Converted from an odds ratio",
        cited(
            "Log odds ratios were multiplied by √3/π to give standardised differences", "Chinn 2000"
        ),
    ),
    "from smd": StepWording(
        "Converted from a standardised difference",
        cited(
            "Standardised differences were multiplied by π/√3 to give log odds ratios", "Chinn 2000"
        ),
    ),
}
