"""The options of network meta-analysis."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...choices import Better, Interactions
from ...options import Options, choice, column, option, output

# The measures for a sheet of contrasts with their intervals or p-values.
REPORTED = ("ci", "ratio-ci", "p", "ratio-p")
# The options for the columns of an arm. They may name just what its headers have in common.
OF_AN_ARM = ("treatment", "events", "n", "time", "mean", "sd", "se")


@dataclass(frozen=True, kw_only=True)
class NetworkOptions(Options):
    """Network meta-analysis (columns with usual names are found without options)."""

    study: str | None = column("column that names the study of each row, or the trial of each arm")
    treatment: str | None = column(
        "column of treatments; with a row for each trial, the word before 1, 2, ... in its headers"
    )
    treatment1: str | None = column("column with the first treatment of each contrast")
    treatment2: str | None = column("column with the comparator of each contrast")
    baseline_var: str | None = column(
        "column with the variance of the arm that a multi-arm trial's contrasts share"
    )
    treatment_names: str | Sequence[str] | Mapping[str, object] | Mapping[int, str] | None = option(
        "names for numbered treatments, in order and separated by commas, or as NUMBER=NAME",
        "several",
        metavar="NAMES",
    )
    reference: str | int | None = option(
        "reference treatment; default: the one in most trials", metavar="NAME", open=True
    )
    interactions: Interactions | None = choice(
        Interactions,
        "whether a moderator has one slope for all treatments or one for each; default: shared",
    )
    components: str | None = option(
        "sign between the components in a treatment's name, such as +, for the additive model",
        metavar="SIGN",
    )
    inactive: str | None = option("component without an effect, such as a placebo", metavar="NAME")
    tolerance: float | None = option(
        "how far the contrasts of a multi-arm trial may fail to add up; default: by their rounding",
        "number",
    )
    modifiers: str | Sequence[str] | None = option(
        "column of a possible effect modifier, for the report's table on transitivity",
        "several",
        metavar="COLUMN",
    )
    rob: str | None = column("column with each trial's overall risk of bias")
    indirectness: str | None = column("column with each trial's indirectness, for CINeMA")
    funnel_order: str | Sequence[str] | None = option(
        "treatment in the order of the funnel plot, from the oldest on",
        "several",
        metavar="NAME",
    )
    better: Better | None = choice(Better, "which values of the outcome are good, for the ranks")
    graph: str | os.PathLike[str] | None = output("write the network graph")
    league: str | os.PathLike[str] | None = output("write the league table as a picture")
    split: str | os.PathLike[str] | None = output("write a plot of direct and indirect evidence")
    rankogram: str | os.PathLike[str] | None = output("write a plot of the rank probabilities")
    contributions: str | os.PathLike[str] | None = output(
        "write each direct comparison's share in each estimate (csv)"
    )
    cinema: str | os.PathLike[str] | None = output("write the data as CINeMA reads them (csv)")
