"""The options ``means``, ``at`` and ``average``."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from ..choices import Averaging
from ..effect_sizes.transforms import natural_fits
from ..exceptions import DataError
from ..inference.base import Draws
from ..inputs.grid import columns_of, factors_of
from ..messages import Option
from ..results import means
from ..results.prediction import back_transform
from ..results.table import Table
from ..results.views.view import View
from . import names
from .request import Request

# With more levels, the differences are left to ``pairwise_differences``.
_MOST_COMPARED = 8


@dataclass(frozen=True)
class Means:
    """The marginal means of one term and their differences, on the scale of the model."""

    fit: View
    columns: list[str]
    at: dict[str, object]
    weights: Averaging
    frame: pd.DataFrame
    differences: pd.DataFrame | None

    @classmethod
    def of(
        cls, fit: View, columns: list[str], at: dict[str, object], weights: Averaging, draws: Draws
    ) -> Means:
        """By the fit's own method and level."""
        grid = means.grid_of(fit, columns, at, weights, "Marginal means")
        alpha = fit.presentation.alpha
        frame = means.marginal_means(fit, grid, None, alpha, True, draws)
        compared = None
        if 1 < len(frame) <= _MOST_COMPARED and set(columns) <= set(factors_of(fit.studies)):
            method = frame.attrs["method"]
            compared = means.differences(fit, grid, method, alpha, "holm", None, draws)
        return cls(fit, columns, at, weights, frame, compared)

    @property
    def name(self) -> str:
        """That of the term."""
        return ":".join(self.columns) or "1"

    @property
    def shown(self) -> pd.DataFrame:
        """The means on the scale that is shown."""
        return back_transform(self.frame, self.fit.scale.transform)

    def tables(self) -> Iterator[Table]:
        """For a summary or a report."""
        scale = self.fit.scale
        title = f"Marginal means by {', '.join(self.columns)}" if self.columns else "Marginal mean"
        yield means.means_table(self.shown, f"{title}: {scale.name}" if scale.name else title)
        if self.differences is None:
            return
        kind = "Differences"
        frame = self.differences
        if natural_fits(scale.transform, [[-1]]):
            kind = "Ratios" if scale.is_ratio else kind
            frame = back_transform(frame, scale.transform)
        else:
            kind += " on the scale of the model"
        yield means.differences_table(frame, f"{kind}, with Holm's adjustment")

    def entries(self) -> dict[str, object]:
        """For JSON."""
        tables = {"means": self.frame, "differences": self.differences}
        if self.fit.scale.transform:
            tables["as_shown"] = self.shown
        entries = {
            key: [
                {"level": cell, **row}
                for cell, row in zip(frame.index.tolist(), frame.to_dict("records"), strict=True)
            ]
            for key, frame in tables.items()
            if frame is not None
        }
        how = {key: self.frame.attrs[key] for key in ("method", "prediction")}
        return {"weights": self.weights, "at": self.at, **how, **entries}


def words_in(term: str) -> list[str]:
    """The columns that a term names, as they were typed."""
    return [
        word for part in re.split("[:*+,]", term) if (word := part.strip(" `")) not in ("", "1")
    ]


def requested(fit: View, request: Request) -> tuple[Means, ...]:
    """Those of each term that the request names."""
    if not request.means:
        return ()
    at = values_at(fit, request)
    draws = Draws(request.reps, request.seed)
    return tuple(
        Means.of(fit, _columns(fit, term), at, request.average or "equal", draws)
        for term in request.means
    )


def _moderator(fit: View, typed: str) -> str:
    known = list(map(str, fit.studies.moderators))
    return names.find(typed, known) or names.find(names.identifier(typed), known) or typed


def _columns(fit: View, term: str) -> list[str]:
    if term in fit.studies.terms:
        return columns_of(fit.studies, term)
    return columns_of(fit.studies, [_moderator(fit, word) for word in words_in(term)])


def values_at(fit: View, request: Request) -> dict[str, object]:
    """Read each ``NAME=VALUE,VALUE``."""
    at: dict[str, list[object]] = {}
    for written in request.at or ():
        typed, sign, values = written.partition("=")
        if not sign:
            raise DataError(
                "Write it as in ", Option("at", "year=2000,2010"), f", not {written!r}."
            )
        (name,) = columns_of(fit.studies, [_moderator(fit, typed.strip())])
        levels: Mapping[str, object] = {}
        if name in factors_of(fit.studies):
            levels = {means.label_of(level): level for level in fit.studies.moderators[name]}
        for value in [values] if values in levels else map(str.strip, values.split(",")):
            at.setdefault(name, []).append(levels.get(value, value) if levels else _number(value))
    return dict(at)


def _number(value: str) -> float:
    try:
        return float(value)
    except ValueError:
        raise DataError(Option("at"), f" needs a number there, not {value!r}.") from None
