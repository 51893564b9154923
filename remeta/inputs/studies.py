"""The complete, aligned and checked studies behind a model, from arrays or from a formula."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from ..core.normal.screening import LARGEST_EFFECT
from ..core.numerics.design import AliasedError, DesignMatrix
from ..core.numerics.linalg import Array
from ..exceptions import DataError, DataWarning, listing
from ..messages import FIT_FIXED, Message
from ..record import Note, add_notes, recording
from ..validation import choose
from . import formula as formulas
from . import scope
from .columns import align, as_frame, as_numbers, labelled, named, refuse, resolve, rows_at
from .factors import check_size
from .types import Data, Labels


@dataclass(frozen=True)
class Studies:
    """A model's own copy of its studies: effects, design and further columns.

    Attributes
    ----------
    columns : dict
        The model's other inputs, such as "var".
    labels : Index or None
        The studies' names. None for unlabelled arrays, whose rows go by `rows`.
    rows : ndarray
        The positions of these studies among the `total` that the user passed.
    index : Index or None
        The index of all that the user passed.
    frame : DataFrame or None
        These studies' rows of the user's table.
    """

    y: Array
    exog: Array
    columns: dict[str, Array]
    yname: str
    xnames: list[str]
    labels: pd.Index | None
    rows: Array
    total: int
    index: pd.Index | None = None
    frame: pd.DataFrame | None = None
    formula: formulas.Formula | None = None
    # Studies at the end that trim and fill made up. Their cells in `frame` are blank.
    n_filled: int = 0

    @property
    def names(self) -> Any:
        """What messages and tables call the studies."""
        return self.rows if self.labels is None else self.labels

    @property
    def moderators(self) -> pd.DataFrame:
        """The columns that the right-hand side of the formula reads."""
        assert self.frame is not None and self.formula is not None
        return self.frame[self.formula.moderators]

    @property
    def terms(self) -> dict[str, tuple[int, int]]:
        """The columns of each term of the formula, if there is one."""
        return self.formula.terms if self.formula else {}

    @property
    def moderator_terms(self) -> list[str]:
        """The terms of the formula, or else the columns of the design, less the intercept."""
        terms = self.formula.terms if self.formula else self.xnames
        return [term for term in terms if term not in ("Intercept", "const")]

    def column(self, spec: Any, what: str) -> pd.Series:
        """A further column, by name or by values for all rows or for the rows that were kept."""
        if isinstance(spec, str):
            return named(self.frame, spec, what).reset_index(drop=True)
        spec = labelled(spec)
        real = len(self.y) - self.n_filled
        if np.ndim(spec) != 1:
            raise DataError(f"{what} must be the name of a column, or one value for each study.")
        if self.n_filled and len(spec) != len(self.y):
            index = None if self.labels is None else self.labels[:real]
            aligned = pd.Series(align(spec, index, real, what)).reset_index(drop=True)
            return aligned.reindex(range(len(self.y)))
        if isinstance(spec, pd.Series) and self.index is not None:
            if self.labels is not None and spec.index.equals(self.labels):
                return spec.reset_index(drop=True)
            if not spec.index.equals(self.index):
                return align(spec, self.index[self.rows], len(self.y), what).reset_index(drop=True)
        if len(spec) == self.total:
            return pd.Series(spec).iloc[self.rows].reset_index(drop=True)
        return pd.Series(align(spec, None, len(self.y), what)).reset_index(drop=True)

    def complete_column(self, spec: Any, what: str) -> pd.Series:
        """Return a further column as `column` does, but refuse missing values."""
        column = self.column(spec, what)
        gaps = column.isna().to_numpy() & (self.rows < self.total - self.n_filled)
        refuse(gaps, self.names, f"{what} is missing", "Fill in or drop them.")
        return column

    def order(self, spec: Any) -> Array:
        """The positions of the studies by a column, if there is one. Ties keep their order."""
        if spec is None:
            return np.arange(len(self.y))
        try:
            return self.complete_column(spec, "order").sort_values(kind="stable").index.to_numpy()
        except TypeError as error:
            raise DataError("order mixes numbers and text. Convert it to one type.") from error

    def take(self, keep: Array) -> Studies:
        """Return some of the studies, by a mask, with their rows of the design as they are."""
        return Studies(
            self.y[keep],
            self.exog[keep],
            {name: values[keep] for name, values in self.columns.items()},
            self.yname,
            self.xnames,
            None if self.labels is None else self.labels[keep],
            self.rows[keep],
            self.total,
        )

    def filled(self, effects: Array, var: Array, own_var: Array) -> Studies:
        """Return these studies, which have no moderators, followed by made-up ones."""
        names = [*self.names, *(f"Filled {j + 1}" for j in range(len(effects)))]
        return Studies(
            np.append(self.y, effects),
            np.full((len(names), 1), self.exog[0, 0]),
            {"var": np.append(own_var, var)},
            self.yname,
            self.xnames,
            None if self.labels is None else pd.Index(names, tupleize_cols=False),
            np.arange(len(names)),
            len(names),
            frame=None if self.frame is None else self.frame.reindex(range(len(names))),
            n_filled=self.n_filled + len(effects),
        )

    def design(self, var: Array | None = None) -> DesignMatrix:
        """Return the engine's design, or an error that names the columns at fault."""
        k, p = self.exog.shape
        if p == 0:
            raise DataError("The model has no coefficients. Write 'effect ~ 1' for a plain mean.")
        if k < p:
            raise too_few(k, p, 1)
        try:
            return DesignMatrix(self.exog, var)
        except AliasedError as error:
            raise DataError(self._aliasing(error.column)) from None

    def design_info(self) -> Any:
        """Return the patsy design, which a loaded model rebuilds from its columns."""
        assert self.formula is not None and self.frame is not None
        if self.formula.info is None:
            # The user heard the formula's warnings when fitting.
            with recording():
                exog = self.formula.evaluate(self.frame, self.names)[1]
            if exog.shape != self.exog.shape or not np.allclose(
                exog, self.exog, rtol=1e-10, atol=1e-13 * np.abs(self.exog).max(axis=0)
            ):
                self.formula.info = None
                raise DataError(
                    "A function in the formula has changed since this result was saved. "
                    "Pass the design matrix itself, with transform=False."
                )
        return self.formula.info

    def _aliasing(self, j: int) -> str:
        name = self.xnames[j]
        column = self.exog[:, j]
        earlier = self.exog[:, :j]
        if not column.any():
            return (
                f"Column {name!r} is zero for every study, as when a combination of categories "
                "is empty. Merge categories, or remove the term."
            )
        scaled = earlier / np.abs(earlier).max(axis=0)
        share = np.abs(np.linalg.lstsq(scaled, column, rcond=None)[0])
        others = listing(np.array(self.xnames[:j])[share > 1e-7 * share.max()])
        if np.ptp(column) == 0:
            return (
                f"Column {name!r} is constant, and so doubles the intercept ({others}). Remove it."
            )
        hint = ", or merge categories if a combination of them is empty" if ":" in name else ""
        return (
            f"Column {name!r} is aliased: it is a linear combination of {others}. "
            f"Remove one of them{hint}."
        )


class TooFewError(DataError):
    """There are too few studies for the model."""


def too_few(k: int, p: int, spare: int) -> DataError:
    """Return the error for a model with too many coefficients."""
    return TooFewError(
        f"Too few studies: {k} for {p} coefficient(s), where this fit needs at least {p + spare}. "
        "Remove moderators or add studies.",
        Message(" The common-effect model, ", FIT_FIXED, ", needs fewer.") if k >= p else "",
    )


def from_arrays(
    endog: Any, exog: Any, columns: dict[str, Any], labels: Any, missing: str
) -> Studies:
    """Build the studies from a response, a design (None for an intercept) and other inputs."""
    if np.ndim(endog) == 0:
        raise DataError("endog must hold one effect for each study. For columns, use from_formula.")
    endog = labelled(endog)
    exog = labelled(exog)
    columns = {name: labelled(values) for name, values in columns.items()}
    given = (endog, exog, *columns.values())
    index = next((a.index for a in given if isinstance(a, pd.Series | pd.DataFrame)), None)
    total = len(endog)
    if index is not None and len(index) != total:
        index = None
    labels = index if labels is None else pd.Index(align(labels, index, total, "labels"))

    def numbers(values: Any, what: str) -> Array:
        if isinstance(values, str):
            named(None, values, what)
        return as_numbers(align(values, index, total, what), what, labels)

    y = numbers(endog, "endog")
    values = {name: numbers(column, name) for name, column in columns.items()}
    matrix, xnames = _design_matrix(exog, index, total, labels)
    rows = np.arange(total)
    # One sum is the quickest way to see that nothing is missing.
    with np.errstate(invalid="ignore"):
        incomplete = np.isnan(sum(a.sum() for a in (y, matrix, *values.values())))
    if incomplete or missing != "drop" or not total:
        parts = {"endog": y, **dict(zip(xnames, matrix.T, strict=True)), **values}
        keep = _complete({name: np.isnan(a) for name, a in parts.items()}, labels, missing)
        y = y[keep]
        matrix = matrix[keep]
        rows = rows[keep]
        values = {name: column[keep] for name, column in values.items()}
        labels = None if labels is None else labels[keep]
    yname = getattr(endog, "name", None) or next(iter(getattr(endog, "columns", ())), "y")
    return _finite(Studies(y, matrix, values, str(yname), xnames, labels, rows, total, index))


def from_columns(columns: dict[str, Any], exog: Any, labels: Any, missing: str) -> Studies:
    """Build the studies of a model without a response, which fills in `y` itself."""
    for name, values in columns.items():
        if isinstance(values, str) or np.ndim(values) == 0:
            raise DataError(f"Give {name} as one number for each study.")
    first = labelled(next(iter(columns.values())))
    zeros = np.zeros(len(first))
    return from_arrays(
        pd.Series(zeros, first.index) if isinstance(first, pd.Series) else zeros,
        exog,
        columns,
        labels,
        missing,
    )


class Clusters(NamedTuple):
    """Each row's cluster as a code, the clusters' names, and the form of a robust covariance."""

    codes: Array
    names: list[Any]
    correction: str = "CR2"

    def take(self, keep: Array) -> Clusters:
        """Return the clusters of some of the rows."""
        codes, used = pd.factorize(self.codes[keep])
        return Clusters(codes, [self.names[j] for j in used], self.correction)


class RowSelection(NamedTuple):
    """How a user chose and named the rows of a table, and the names in their sight."""

    labels: Any
    subset: Any
    missing: str
    environment: patsy.EvalEnvironment


def capture(eval_env: int | patsy.EvalEnvironment) -> patsy.EvalEnvironment:
    """Return the names in sight of whoever called the function that calls this one."""
    return patsy.EvalEnvironment.capture(eval_env, reference=2)


def from_formula(
    text: str,
    data: Data,
    columns: dict[str, Any],
    chosen: RowSelection,
    any_effect: bool = False,
    response: bool = True,
) -> Studies:
    """Build the studies from a formula. Rows go by position throughout, so labels may repeat.

    With `any_effect`, the caller deals with effects that are not finite.
    """
    source = as_frame(data)
    (labels, subset, missing, environment) = chosen
    formula, borrowed = scope.parse(text, source, environment, response)
    rows = positions_of(subset, source)
    names = source.index if labels is None else pd.Index(resolve(labels, source, "labels"))
    names = names[rows]
    frame = source.take(rows).reset_index(drop=True)
    for name, column in borrowed.items():
        frame[name] = pd.Series(column).iloc[rows].reset_index(drop=True)

    gaps = {name: frame[name].isna().to_numpy() for name in formula.variables}
    values = {}
    for key, spec in columns.items():
        what = f"{key} ({spec!r})" if isinstance(spec, str) else key
        values[key] = as_numbers(resolve(spec, source, key).take(rows), what, names)
        gaps[spec if isinstance(spec, str) else key] = np.isnan(values[key])
    # Incomplete rows go first, or one of them would spoil center(x) for all.
    keep = _complete(gaps, names, missing)
    if not keep.all():
        frame = frame[keep].reset_index(drop=True)
        names = names[keep]
        rows = rows[keep]
        values = {key: column[keep] for key, column in values.items()}

    y, exog = formula.evaluate(frame, names)
    if y.shape != (len(rows), 1):
        raise DataError(
            f"The response of {text!r} must be one column with a number for each study."
        )
    return _finite(
        Studies(
            np.array(y)[:, 0],
            np.array(exog),
            values,
            y.design_info.column_names[0],
            exog.design_info.column_names,
            names,
            rows,
            len(source),
            source.index,
            frame,
            formula,
        ),
        any_effect,
    )


def _design_matrix(exog: Any, index: Any, total: int, labels: Labels) -> tuple[Array, list[str]]:
    if exog is None:
        return np.ones((total, 1)), ["const"]
    exog = align(exog, index, total, "exog")
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    if isinstance(exog, pd.DataFrame):
        names = [str(name) for name in exog.columns]
        if len(set(names)) < len(names):
            raise DataError(f"The columns of exog need different names, not {listing(names)}.")
        parts = [exog.iloc[:, j] for j in range(len(names))]
    elif exog.ndim > 2:
        raise DataError(f"exog must be studies by coefficients, but its shape is {exog.shape}.")
    else:
        exog = exog[:, None] if exog.ndim == 1 else exog
        parts = list(exog.T)
        names = [f"x{j + 1}" for j in range(exog.shape[1])]
        constant = next((j for j, part in enumerate(parts) if (part == 1).all()), None)
        if constant is not None:
            names = [*names[:constant], "const", *names[constant:-1]]
    check_size(total, len(names), "")
    matrix = np.empty((total, len(names)), order="F")
    for j, part in enumerate(parts):
        part = part.astype(float) if part.dtype == bool else part
        matrix[:, j] = as_numbers(part, f"Column {names[j]!r} of exog", labels)
    return matrix, names


def positions_of(subset: Any, frame: pd.DataFrame) -> Array:
    """Return the positions of the rows that a user's mask or list of labels chooses."""
    if (subset := labelled(subset)) is None:
        return np.arange(len(frame))
    if np.ndim(subset) != 1:
        raise DataError("subset must be True or False for each row, or a list of index labels.")
    if pd.api.types.infer_dtype(subset) == "boolean":
        mask = pd.Series(align(subset, frame.index, len(frame), "subset"))
        refuse(mask.isna().to_numpy(), frame.index, "subset is missing", "Use .fillna(False).")
        return np.flatnonzero(mask.to_numpy(dtype=bool))
    wanted = pd.Index(subset)
    unknown = wanted[~wanted.isin(frame.index)]
    if len(unknown):
        raise DataError(f"subset names rows that are not in the index: {listing(unknown)}.")
    if len(wanted) == len(frame) > 2 and set(wanted) <= {0, 1}:
        raise DataError("subset holds only 0 and 1. To use it as a mask, add .astype(bool).")
    return np.flatnonzero(frame.index.isin(wanted))


def _complete(gaps: dict[str, Array], labels: Labels, missing: str) -> Array:
    """Return the mask of rows to keep."""
    missing = choose("value for missing", missing, ("drop", "raise"))
    lacking = np.any(list(gaps.values()), axis=0)
    where = listing(name for name, gap in gaps.items() if gap.any())
    if lacking.all():
        cause = f": every row has a missing value in {where}" if where else ""
        raise DataError(f"There are no studies to fit{cause}. Check the data and any subset.")
    if missing == "raise":
        refuse(
            lacking, labels, f"Missing values in {where},", "Fill them in, or use missing='drop'."
        )
    if lacking.any():
        said = Message(f"Dropped {rows_at(lacking, labels)} for missing values in {where}.")
        rows = np.flatnonzero(lacking) if labels is None else np.asarray(labels, object)[lacking]
        add_notes([Note(said, DataWarning, "dropped", incomplete_rows=tuple(rows))])
    return ~lacking


def _finite(studies: Studies, any_effect: bool = False) -> Studies:
    if np.abs(studies.y).max() <= LARGEST_EFFECT and np.isfinite(studies.exog).all():
        return studies
    remedy = "Correct or remove those studies, and check any transformation in the formula."
    for name, column in zip(studies.xnames, studies.exog.T, strict=True):
        refuse(~np.isfinite(column), studies.names, f"Column {name!r} is not finite", remedy)
    bad = ~(np.abs(studies.y) <= LARGEST_EFFECT) & (not any_effect)
    refuse(
        bad, studies.names, f"The response {studies.yname!r} is not finite, or too large,", remedy
    )
    return studies
