"""Which coefficients make up each treatment: one of its own, or one for each of its components."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.numerics.linalg import Array
from ...exceptions import DataError, listing, suggest
from ...messages import Option
from .names import refuse_lookalike_components, sorted_names

_ZERO = 1e-9


@dataclass(frozen=True)
class TreatmentCoding:
    """The columns of the design: those of the treatments, and then the moderators.

    Attributes
    ----------
    separate : bool
        Whether each coefficient has its own slopes.
    coefficients : list of str
        The names of the treatments' columns.
    loadings : ndarray
        The (treatments, coefficients) values in those columns.
    groups : ndarray
        A code for each treatment. Only two with the same code can be compared.
    is_additive : bool
        Whether the coefficients are those of components.
    """

    treatments: list[str]
    reference: int
    separate: bool
    coefficients: list[str]
    loadings: Array
    groups: Array
    is_additive: bool = False

    @classmethod
    def against(cls, treatments: list[str], reference: int, separate: bool) -> TreatmentCoding:
        """Give each treatment but the reference its own coefficient."""
        names = [name for j, name in enumerate(treatments) if j != reference]
        dummies = np.delete(np.eye(len(treatments)), reference, axis=1)
        return cls(treatments, reference, separate, names, dummies, np.zeros(len(treatments), int))

    def additive(self, sign: str, inactive: str | None, compared: Array) -> TreatmentCoding:
        """Return the coding by components, for trials with these (2, pairs) treatments.

        Where the trials cannot tell components apart, a coefficient is the sum or difference that
        they can tell, and is named so.
        """
        parts = [[part.strip() for part in name.split(sign)] for name in self.treatments]
        if broken := [n for n, p in zip(self.treatments, parts, strict=True) if "" in p]:
            raise DataError(f"A component is blank in {listing(broken)}. Correct the names.")
        names = sorted_names({part for of_treatment in parts for part in of_treatment})
        refuse_lookalike_components(names)
        if inactive is not None and inactive not in names:
            raise DataError(
                f"There is no component {inactive!r} (for ",
                Option("inactive"),
                f").{suggest(inactive, names)} Use one of {listing(names, 30)}.",
            )
        # Those of the reference come last, so that others are told against them where need be.
        names = sorted(
            (name for name in names if name != inactive), key=lambda n: n in parts[self.reference]
        )
        counts = np.array([[part.count(name) for name in names] for part in parts], dtype=float)
        _refuse_twins(self.treatments, counts)
        estimable, pivots = _reduced(np.unique(counts[compared[0]] - counts[compared[1]], axis=0))
        beyond = (counts - counts[:, pivots] @ estimable).round(6) + 0.0
        groups = np.unique(beyond, axis=0, return_inverse=True)[1].ravel()
        labels = [_worded(row, names) for row in estimable]
        order = [labels.index(label) for label in sorted_names(labels)]
        return TreatmentCoding(
            self.treatments,
            self.reference,
            self.separate,
            [labels[j] for j in order],
            counts[:, pivots][:, order],
            groups,
            is_additive=True,
        )

    @property
    def others(self) -> list[str]:
        """The treatments that can be compared with the reference."""
        joined = self.groups == self.groups[self.reference]
        return [name for j, name in enumerate(self.treatments) if joined[j] and j != self.reference]

    def rows(self, treatment: Array, moderators: Array) -> Array:
        """Return the design of arms with these treatments and (arms, moderators) values."""
        loadings = self.loadings[treatment]
        carriers = loadings if self.separate else (treatment != self.reference)[:, None]
        slopes = moderators[:, :, None] * carriers[:, None, :]
        return np.hstack([loadings, slopes.reshape(len(loadings), -1)])

    def names(self, moderators: list[str]) -> list[str]:
        """Return the names of the coefficients."""
        if self.separate:
            moderators = [f"{other}:{name}" for name in moderators for other in self.coefficients]
        if shared := set(moderators) & set(self.coefficients):
            raise DataError(f"{listing(shared)} is a treatment and a moderator. Rename one.")
        return [*self.coefficients, *moderators]

    def terms(self, of_trials: dict[str, tuple[int, int]]) -> dict[str, tuple[int, int]]:
        """Return the columns of each term, from those in a design with an intercept."""
        count = len(self.coefficients)
        each = count if self.separate else 1
        terms = {
            name: (count + (start - 1) * each, count + (stop - 1) * each)
            for name, (start, stop) in of_trials.items()
            if start
        }
        return {"treatment": (0, count), **terms}


def _refuse_twins(treatments: list[str], counts: Array) -> None:
    _, kind, repeats = np.unique(counts, axis=0, return_inverse=True, return_counts=True)
    if twins := [name for name, j in zip(treatments, kind.ravel(), strict=True) if repeats[j] > 1]:
        raise DataError(f"{listing(twins)} have the same active components. Give them one name.")


def _reduced(rows: Array) -> tuple[Array, list[int]]:
    """Return the reduced row echelon form of a matrix, and its pivot columns."""
    rows = rows.copy()
    pivots: list[int] = []
    for column in range(rows.shape[1]):
        top = len(pivots)
        if top == len(rows) or np.abs(rows[top:, column]).max() < _ZERO:
            continue
        best = top + int(np.abs(rows[top:, column]).argmax())
        pivot = rows[best] / rows[best, column]
        rows[best] = rows[top]
        rows -= np.outer(rows[:, column], pivot)
        rows[top] = pivot
        pivots.append(column)
    return rows[: len(pivots)], pivots


def _worded(row: Array, names: list[str]) -> str:
    """Return a combination of components in words, such as "A - Placebo"."""
    terms = []
    for j in np.flatnonzero(np.abs(row) > _ZERO):
        factor = "" if np.isclose(abs(row[j]), 1) else f"{abs(row[j]):g} "
        terms.append(f"{'+' if row[j] > 0 else '-'} {factor}{names[j]}")
    return " ".join(terms).removeprefix("+ ")
