"""Marginal means, and their differences."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd
from statsmodels.stats import multitest

from ..core.estimate import Hypothesis
from ..effect_sizes.transforms import Transform, natural_fits
from ..exceptions import DataError, listing
from ..inference.analyses import infer_contrasts
from ..inference.base import Draws
from ..inference.table import Method
from ..inputs.grid import At, ReferenceGrid, Term, reference_grid
from ..validation import check_alpha
from . import text
from .prediction import Prediction, back_transform
from .protocols.fit import Fit
from .protocols.predictions import Predictions
from .protocols.study_rows import StudyRows
from .table import Table


def grid_of(fit: Fit, term: Term, at: At, weights: str, what: str) -> ReferenceGrid:
    """Return the reference grid, for the function called `what`."""
    fit.need("study effects", what)
    return reference_grid(fit.studies, term, at, weights)


def marginal_means(
    fit: Fit,
    grid: ReferenceGrid,
    method: str | None,
    alpha: float,
    prediction: bool | str | None,
    draws: Draws,
) -> pd.DataFrame:
    """Return the marginal means on a reference grid, on the scale of the model."""
    chosen = fit.interval_method(None) if method is None else fit.method(method)
    alpha = check_alpha(fit.presentation.level(alpha))
    loadings = np.array([Predictions.of(fit).loadings_at(values) for values in grid.values])

    def predicted(how: Method) -> Prediction:
        return Prediction(fit.estimate, grid.rows, loadings, grid.cells, how.name, "t", None, draws)

    mean = predicted(chosen)
    frame = pd.DataFrame({"estimate": mean.predicted_mean}, grid.cells)
    frame[["ci_lower", "ci_upper"]] = mean.conf_int(alpha)
    new_study = Predictions.of(fit).table_prediction(prediction, chosen, method is not None)
    limits = predicted(new_study[0]).conf_int(alpha, obs=True) if new_study else np.nan
    frame[["pi_lower", "pi_upper"]] = limits
    units = StudyRows.of(fit).units().codes
    frame["studies"] = [len(np.unique(units[inside])) for inside in grid.members]
    frame["effects"] = grid.members.sum(axis=1)
    frame.attrs.update(method=chosen.name, alpha=alpha, prediction=new_study and new_study[1])
    return frame


def differences(
    fit: Fit,
    grid: ReferenceGrid,
    method: str | None,
    alpha: float,
    correction: str,
    transform: Transform | None,
    draws: Draws,
) -> pd.DataFrame:
    """Return the difference between each cell of a reference grid and each later one."""
    if len(grid.rows) < 2:
        raise DataError("There is one mean, and so no difference. Name a moderator with levels.")
    if str(correction).lower() not in multitest.multitest_alias:
        known = listing(multitest.multitest_methods_names, 20)
        raise DataError(f"Unknown correction {correction!r}. Use one of statsmodels': {known}.")
    chosen = fit.method(method)
    alpha = check_alpha(fit.presentation.level(alpha))
    first, second = np.triu_indices(len(grid.rows), 1)
    rows = grid.rows[first] - grid.rows[second]
    if not natural_fits(transform, np.full((1, 1), -1)):
        raise DataError("A difference has no meaning on this scale. Leave out transform.")
    labels = np.array([label_of(cell) for cell in grid.cells], dtype=object)
    if grid.cells.nlevels == 1:
        labels = grid.cells.to_numpy()
    index = pd.MultiIndex.from_arrays([labels[first], labels[second]], names=["level", "versus"])
    # The model may make two cells equal, which leaves nothing to test.
    distinct = np.abs(rows).max(axis=1) > 1e-12 * np.abs(grid.rows).max()
    rows = rows[distinct]
    draws = draws.frozen()
    value, se = chosen.reported(fit.estimate, rows)
    if chosen.limits is None:
        limits = np.full((2, len(rows), 1), np.nan)
        tests = (chosen.test(fit.estimate, Hypothesis.single(row), draws=draws) for row in rows)
        pvalues = np.concatenate([test.pvalue for test in tests])
    else:
        found = infer_contrasts(fit.estimate, chosen, rows, alpha, draws)
        limits, pvalues = np.array([found.ci_lower, found.ci_upper]), found.pvalue[:, 0]
    adjusted = pvalues.copy()
    if (tested := ~np.isnan(pvalues)).any():
        adjusted[tested] = multitest.multipletests(pvalues[tested], alpha, correction)[1]
    columns = {
        "estimate": value[:, 0],
        "se": se[:, 0] if chosen.scale else np.nan,
        "ci_lower": limits[0, :, 0],
        "ci_upper": limits[1, :, 0],
        "pvalue": pvalues,
        "pvalue_adjusted": adjusted,
    }
    frame = pd.DataFrame(columns, index[distinct]).reindex(index).fillna({"estimate": 0.0})
    frame = back_transform(frame, transform)
    frame.attrs.update(method=chosen.name, alpha=alpha, correction=correction)
    return frame


def label_of(cell: object) -> str:
    """Return a level, or a combination of levels, as text."""
    parts = cell if isinstance(cell, tuple) else (cell,)
    return ", ".join(f"{part:.6g}" if isinstance(part, float) else str(part) for part in parts)


def means_table(frame: pd.DataFrame, title: str) -> Table:
    """Return the table of `marginal_means`, without what it lacks."""
    lower, upper = text.limit_headings(frame.attrs["alpha"])
    headings = {"estimate": "estimate", "ci_lower": lower, "ci_upper": upper}
    if frame["pi_lower"].notna().any():
        headings |= {"pi_lower": "new: from", "pi_upper": "to"}
    counts = ["studies", "effects"][: 1 + (frame["studies"] != frame["effects"]).any()]
    rows = [
        [
            label_of(cell),
            *(text.number(row[name], row["ci_upper"] - row["estimate"]) for name in headings),
            *(text.fixed(row[name], 0) for name in counts),
        ]
        for cell, row in frame.iterrows()
    ]
    return Table(title, ["", *headings.values(), *counts], rows)


def differences_table(frame: pd.DataFrame, title: str) -> Table:
    """Return the table of `differences`."""
    header = ["", "estimate", *text.limit_headings(frame.attrs["alpha"]), "p", "adjusted p"]
    rows = [
        [
            " against ".join(map(label_of, cast(tuple[object, object], pair))),
            *map(text.number, row[["estimate", "ci_lower", "ci_upper"]]),
            *map(text.pvalue, row[["pvalue", "pvalue_adjusted"]]),
        ]
        for pair, row in frame.iterrows()
    ]
    return Table(title, header, rows)
