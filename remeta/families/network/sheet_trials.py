"""Which rows of a network's sheet are one trial."""

from __future__ import annotations

import pandas as pd

from ...exceptions import DataError, listing, name_trials
from ...messages import Option, advice
from ...record import record
from ...sheets.identity import Identities
from .sheet_layouts import NetworkLayout


def without_namesakes(
    identities: Identities, header: str, has_whole_rows: bool, is_named: bool
) -> pd.Series:
    """The trial of each row. One author's trials go by their years, if each then has two arms."""
    labels = pd.Series(identities.labels)
    dated = pd.Series(identities.names)
    # A number stands for one trial, whatever the years of its reports.
    namesakes = (dated.groupby(labels).transform("nunique") > 1) & ~labels.map(str).str.isdigit()
    if not namesakes.any():
        return labels
    lone = namesakes & ~dated.duplicated(keep=False) & (not has_whole_rows)
    if lone.any() and not is_named:
        raise DataError(
            f"The rows of {name_trials(labels[lone])} have different years, and one year has a "
            "single arm. If they are one trial, use ",
            Option("study", header),
            ". Otherwise correct the years.",
        )
    if lone.any():
        said = f"The rows of {name_trials(labels[lone])} have different years, but are one trial"
        record("caution", said, f", as {header!r} says.")
    apart = namesakes & ~labels.isin(labels[lone])
    if apart.any():
        record(
            "guessed",
            f"By their years, these are different trials: {listing(dated[apart].unique())}.",
            advice(" If they are not, give them one year."),
        )
    return dated.where(apart, labels)


def check_rows_share_arms(
    frame: pd.DataFrame, study: pd.Series, layout: NetworkLayout, is_named: bool
) -> None:
    """Refuse or warn of rows that have one trial's name but no arm in common.

    Where a row has whole arms to compare, only a common arm shows that two are one trial.
    """
    if layout.of_contrasts or not layout.slots or study.is_unique:
        return
    arms = pd.concat(
        pd.DataFrame({role: frame[header].array for role, header in slot.items()}).assign(
            study=study.array
        )
        for slot in layout.slots
    ).dropna(subset="treatment")
    shares = arms.duplicated(keep=False).groupby(level=0).any()
    if not (loose := study[study.duplicated(keep=False) & ~shares]).size:
        return
    said = f"The rows of {name_trials(loose)} have no arm in common"
    if not is_named:
        raise DataError(
            f"{said}. If they are different trials, give them different names. If not, use ",
            Option("study", layout.shared["study"]),
            ".",
        )
    record(
        "caution",
        f"{said}, but count as one trial.",
        advice(" If they are not, name them differently."),
    )
