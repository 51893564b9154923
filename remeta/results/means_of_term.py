"""The marginal means of one term with their differences, as tables and for JSON."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from ..choices import Averaging
from ..effect_sizes.transforms import natural_fits
from ..inference.base import Draws
from ..inputs.grid import factors_of
from . import means
from .prediction import back_transform
from .protocols.fit import Fit
from .table import Table

# With more levels, the differences are left to ``pairwise_differences``.
_MOST_COMPARED = 8


@dataclass(frozen=True)
class MarginalMeans:
    """The marginal means of one term and their differences, on the scale of the model."""

    fit: Fit
    columns: list[str]
    at: dict[str, object]
    weights: Averaging
    frame: pd.DataFrame
    differences: pd.DataFrame | None

    @classmethod
    def of(
        cls, fit: Fit, columns: list[str], at: dict[str, object], weights: Averaging, draws: Draws
    ) -> MarginalMeans:
        """Compute the means of one term, by the fit's own method and level."""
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
        """The name of the term."""
        return ":".join(self.columns) or "1"

    @property
    def shown(self) -> pd.DataFrame:
        """The means on the scale that is shown."""
        return back_transform(self.frame, self.fit.scale.transform)

    def tables(self) -> Iterator[Table]:
        """Yield the tables of the means and their differences, for a summary or a report."""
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
        """Return the means and their differences as entries of JSON."""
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
