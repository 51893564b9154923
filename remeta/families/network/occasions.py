"""Rows of a trial that look like further arms, but are other outcomes or time points."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...exceptions import DataError, listing, name_trials
from ...inputs.identity import occasion_headers
from ...messages import ForModels, Message, Option


def refuse_other_occasions(
    trials: Array, treatments: Array, sizes: Array | None, others: pd.DataFrame
) -> None:
    """Refuse to merge the rows of one treatment that one of the `others` tells apart so.

    Its header may say that. Or else a trial has each treatment once at each of its values, and
    always with the same size.
    """
    arms = pd.DataFrame({"trial": trials, "treatment": treatments})
    if not arms.duplicated().any():
        return
    arms["size"] = np.arange(len(arms)) if sizes is None else sizes
    said = occasion_headers(map(str, others.columns))
    for header, column in sorted(others.items(), key=lambda item: str(item[0]) not in said):
        words = column.astype(str).str.strip().where(column.notna(), "").to_numpy(object)
        rows = arms.assign(value=[word.casefold() for word in words], word=words)[words != ""]
        wrong = _differing(rows) if str(header) in said else _crossed(rows)
        if len(wrong):
            values = list(dict.fromkeys(wrong["word"]))
            choice = Message(", as in ", Option("where", f"{header}={values[0]}"))
            raise DataError(
                f"The rows of one treatment differ in {header!r} ({listing(values, 4)}) in "
                f"{name_trials(wrong['trial'])}, so they seem to be other outcomes or time points, "
                "and no arms. Choose one",
                ForModels("", choice),
                ". If they are different people, remove that column.",
            )


def _differing(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.groupby(["trial", "treatment"])["value"].transform("nunique") > 1]


def _crossed(rows: pd.DataFrame) -> pd.DataFrame:
    def in_trial(column: str, how: Literal["nunique", "size"] = "nunique") -> pd.Series:
        return rows.groupby("trial")[column].transform(how)

    distinct = rows.drop_duplicates(["trial", "treatment", "value"]).groupby("trial").size()
    cells = in_trial("treatment") * in_trial("value")
    is_whole = (cells == in_trial("value", "size")) & (cells == rows["trial"].map(distinct))
    sizes = rows.groupby(["trial", "treatment"])["size"].transform("nunique")
    same_sizes = sizes.groupby(rows["trial"]).transform("max") == 1
    return rows[is_whole & same_sizes & (in_trial("treatment") > 1) & (in_trial("value") > 1)]
