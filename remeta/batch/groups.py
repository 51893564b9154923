"""One meta-analysis for each group of a long table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from ..choices import EstimatorName, MethodName, Missing
from ..core.numerics.batches import blocks
from ..core.numerics.linalg import Array
from ..effect_sizes.measures import COLUMNS
from ..exceptions import DataError
from ..family import FAMILIES
from ..inputs import studies as inputs
from ..inputs.columns import as_frame, refuse, resolve, variance_column
from ..inputs.studies import RowSelection, capture
from ..inputs.types import Column, Data, Environment
from ..models.spelling import explaining
from ..penalties import Penalty
from .job import BatchJob, fit_cells, task_width
from .parallel import run_tasks
from .results import assemble

# Groups share a design while that has at most this many rows per study that a group has.
_MOST_PADDING = 8
_GROUPS_PER_TASK = 256
_OF_OTHER_MODELS = {
    *(name for family in FAMILIES.values() for name in family.model_options),
    *COLUMNS,
    *("model", "cov", "groups", "cov_type", "cov_kwds"),
} - {"var", "se", "penalty"}
_ONE_BY_ONE = (
    "It fits independent effects with known variances, in batches. For another model use "
    "remeta.fit_file(data, formula, by=...), or remeta.subgroups(res, by)."
)


@explaining(dict.fromkeys(_OF_OTHER_MODELS, _ONE_BY_ONE))
def fit_groups(
    formula: str,
    data: Data,
    by: Column | Sequence[str] | None = None,
    *,
    var: Column | None = None,
    se: Column | None = None,
    penalty: EstimatorName | Penalty | None = "reml",
    method: MethodName = "wald",
    alpha: float = 0.05,
    adjust: str | None = None,
    missing: Missing = "drop",
    n_jobs: int | None = 1,
    progress: bool | None = None,
    eval_env: Environment = 0,
) -> pd.DataFrame:
    """Fit one meta-regression for each group of rows.

    The formula is evaluated once, on the whole table, so a coefficient means the same in every
    group: ``center(x)`` uses the overall mean, and a group that lacks a category is not fitted.

    Parameters
    ----------
    formula, data, var, se, missing, eval_env
        As in `remeta.from_formula`.
    by : str, list of str, or array_like
        The column or columns that define the groups.
    penalty, method, alpha, n_jobs, progress
        As in `fit_many`.
    adjust : str, optional
        As in `BatchResults.to_frame`.

    Returns
    -------
    DataFrame
        As from `BatchResults.to_frame`, indexed by group in order of first appearance.
    """
    job = BatchJob.of(penalty, method, alpha)
    source = as_frame(data)
    codes, groups = _groups(by, source)
    columns = variance_column(var, se)
    chosen = RowSelection(None, None, missing, capture(_past_decorator(eval_env)))
    studies = inputs.from_formula(formula, source, columns, chosen, any_effect=True)
    studies.design()
    (spread,) = studies.columns.values()
    # The sign stays, so that a negative standard error is reported for its group.
    with np.errstate(over="ignore"):
        variances = spread if se is None else spread * np.abs(spread)
    effects = np.where(np.isnan(studies.y), np.inf, studies.y)

    tasks = list(_plan(codes[studies.rows], studies.exog))
    work = (
        (job, studies.exog[rows], effects[rows], variances[rows], cells) for _, rows, cells in tasks
    )
    fitted = run_tasks(fit_cells, work, len(tasks), n_jobs, progress)
    parts = [(task[0], estimates) for task, estimates in zip(tasks, fitted, strict=True)]
    emptied = np.setdiff1d(codes, codes[studies.rows])
    nothing = np.empty((0, len(emptied)))
    parts.append((emptied, job.fit(studies.exog[:0], nothing, nothing)))
    return assemble(job, parts, studies.xnames, groups).to_frame(adjust)


def _past_decorator(eval_env: Environment) -> Environment:
    return eval_env + 1 if isinstance(eval_env, int) else eval_env


def _groups(by: Any, source: pd.DataFrame) -> tuple[Array, pd.Index]:
    if by is None:
        raise DataError("Give by, the column that says which meta-analysis each row belongs to.")
    several = isinstance(by, list | tuple) and all(isinstance(n, str) and n in source for n in by)
    keys = [pd.Series(resolve(spec, source, "by")) for spec in (by if several and by else [by])]
    for key in keys:
        refuse(key.isna().to_numpy(), source.index, "by is missing", "Fill in or drop those rows.")
    index = pd.MultiIndex.from_arrays(keys) if len(keys) > 1 else pd.Index(keys[0])
    codes, groups = index.factorize()
    return codes, cast(pd.Index, groups).set_names(index.names)


def _plan(codes: Array, exog: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield tasks: their groups, their rows, and each row's (slot in a shared design, group).

    Equal rows of the design share a slot across groups, and groups of like size share a task.
    """
    kinds = np.unique(exog, axis=0, return_inverse=True)[1].ravel()
    repeat = pd.Series(kinds).groupby([codes, kinds]).cumcount().to_numpy()
    slots = kinds * (repeat.max() + 1) + repeat
    sizes = np.bincount(codes)
    order = np.lexsort((codes, sizes[codes]))
    classes = np.frexp(sizes[codes[order]])[1]
    for rows in np.split(order, np.flatnonzero(np.diff(classes)) + 1):
        starts = np.append(np.flatnonzero(np.diff(codes[rows], prepend=-1)), len(rows))
        height = len(np.unique(slots[rows]))
        shared = height <= _MOST_PADDING * sizes[codes[rows[-1]]]
        for part in blocks(len(starts) - 1, task_width(height) if shared else _GROUPS_PER_TASK):
            task_rows = rows[starts[part.start] : starts[part.stop]]
            members, column = np.unique(codes[task_rows], return_inverse=True)
            slot = (
                np.unique(slots[task_rows], return_inverse=True)[1]
                if shared
                else np.full(len(task_rows), -1)
            )
            yield members, task_rows, np.array([slot, column])
