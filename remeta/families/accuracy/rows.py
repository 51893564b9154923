"""The studies' tables, checked, as rows of the model: one for each half of a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...inputs.columns import refuse
from ...inputs.studies import Studies

CELLS = ("tp", "fp", "fn", "tn")
SIDES = ("sensitivity", "specificity")
# For each side, its correct results and its wrong ones.
HALVES = (("tp", "fn"), ("tn", "fp"))


def checked_cells(cells: dict[str, Array], names: pd.Index) -> dict[str, Array]:
    """Refuse impossible counts. Return the cells with zeros for half a table that is absent."""
    for name, values in cells.items():
        refuse(values < 0, names, f"{name} is negative", "Correct those studies.")
        remedy = "Give the counts themselves, without a correction."
        is_whole = np.isnan(values) | (np.isfinite(values) & (values == np.round(values)))
        refuse(~is_whole, names, f"{name} is not a whole number", remedy)
    for right, wrong in HALVES:
        refuse(
            np.isnan(cells[right]) != np.isnan(cells[wrong]),
            names,
            f"One of {right} and {wrong} is missing",
            "Give both. Write 0 for none, or leave both blank if the study has no such group.",
        )
    return {name: np.nan_to_num(values) for name, values in cells.items()}


def counts_of(studies: Studies) -> tuple[Array, Array]:
    """Return the (2, k) correct results and totals: of the diseased, and then of the others."""
    correct, wrong = (np.array([studies.columns[half[j]] for half in HALVES]) for j in (0, 1))
    return correct, correct + wrong


def on_both_sides(exog: Array) -> Array:
    """Return the (2, m, 2q) rows for the two logits of studies with these (m, q) moderators."""
    zeros = np.zeros_like(exog)
    return np.array([np.hstack([exog, zeros]), np.hstack([zeros, exog])])


@dataclass(frozen=True, kw_only=True)
class HalfTables(Studies):
    """The diseased of every study, and then the others. `y` has their logits, with 0.5 added.

    A user's further columns have a value for each of the `studies`.
    """

    studies: Studies
    side: Array
    study: Array

    @classmethod
    def of(cls, studies: Studies) -> HalfTables:
        """Return the halves that have participants."""
        correct, total = counts_of(studies)
        for name, half, sizes in zip(SIDES, HALVES, total, strict=True):
            if not sizes.any():
                raise DataError(
                    f"No study has {half[0]} or {half[1]}, so there is no {name}. Use the exact "
                    "model of a proportion for the other side."
                )
        side, study = np.nonzero(total)
        right, wrong = correct[side, study] + 0.5, (total - correct)[side, study] + 0.5
        return cls(
            np.log(right / wrong),
            on_both_sides(studies.exog)[side, study],
            {"var": 1 / right + 1 / wrong},
            "logit sensitivity and specificity",
            [
                f"logit_{s}" + f":{name}" * (name != "Intercept")
                for s in SIDES
                for name in studies.xnames
            ],
            pd.Index(studies.names)[study],
            np.arange(len(side)),
            len(side),
            studies=studies,
            side=side,
            study=study,
        )

    @property
    def terms(self) -> dict[str, tuple[int, int]]:
        """The columns of each moderator on each side, as in ``"sensitivity:test"``."""
        count = len(self.studies.xnames)
        return {
            f"{side}:{term}": (start + j * count, stop + j * count)
            for j, side in enumerate(SIDES)
            for term, (start, stop) in self.studies.terms.items()
            if term != "Intercept"
        }

    @property
    def moderator_terms(self) -> list[str]:
        """The terms of the formula. Each acts on both sides."""
        return self.studies.moderator_terms

    def on_either_side(self, term: str) -> Array:
        """Return the rows of the hypothesis that a moderator acts on neither side."""
        columns = np.concatenate([np.arange(*self.terms[f"{side}:{term}"]) for side in SIDES])
        return np.eye(len(self.xnames))[columns]

    def column(self, spec: Any, what: str) -> pd.Series:
        """Return a column of the studies, for each row."""
        return self.studies.column(spec, what).iloc[self.study].reset_index(drop=True)

    def order(self, spec: Any) -> Array:
        """Return the rows by a column of the studies."""
        return np.argsort(np.argsort(self.studies.order(spec))[self.study], kind="stable")
