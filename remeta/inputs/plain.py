"""Studies as plain Python data, which any release of numpy and pandas can read back."""

from __future__ import annotations

import pickle
import types
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import special

from ..exceptions import DataError
from .formula import UNNAMED, Formula, Reference
from .studies import Studies


def dump_studies(studies: Studies, whole_table: bool = False) -> dict[str, Any]:
    """Return the studies as plain data, with their formula's columns or the `whole_table`."""
    formula = studies.formula
    state = {
        "y": studies.y.tolist(),
        "exog": studies.exog.T.tolist(),
        "columns": {name: values.tolist() for name, values in studies.columns.items()},
        "yname": studies.yname,
        "xnames": list(studies.xnames),
        "labels": dump_index(studies.labels),
        "rows": studies.rows.tolist(),
        "total": studies.total,
        "index": dump_index(studies.index),
        "frame": None,
        "formula": None,
        "n_filled": studies.n_filled,
    }
    if (frame := studies.frame) is not None:
        names = [] if formula is None else formula.variables
        if whole_table:
            unique = frame.columns[~frame.columns.duplicated(keep=False)]
            names = [name for name in unique if name in names or _pickles(frame[name])]
        state["frame"] = {name: dump_column(frame[name]) for name in names}
    if formula is not None:
        state["formula"] = {
            "text": formula.text,
            "variables": formula.variables,
            "namespace": {name: _dump_name(value) for name, value in formula.namespace.items()},
            "moderators": formula.moderators,
            "terms": formula.terms,
            "codes": formula.codes,
        }
    return state


def load_studies(state: dict[str, Any]) -> Studies:
    """Rebuild the studies from the plain data of `dump_studies`."""
    frame = formula = None
    if state["frame"] is not None:
        columns = {name: load_column(column) for name, column in state["frame"].items()}
        frame = pd.DataFrame(columns, index=pd.RangeIndex(len(state["y"])))
    if state["formula"] is not None:
        names = {name: _load_name(*value) for name, value in state["formula"]["namespace"].items()}
        formula = Formula(**{**state["formula"], "namespace": names})
    return Studies(
        np.array(state["y"]),
        np.array(state["exog"]).T,
        {name: np.array(values) for name, values in state["columns"].items()},
        state["yname"],
        state["xnames"],
        load_index(state["labels"]),
        np.array(state["rows"]),
        state["total"],
        load_index(state["index"]),
        frame,
        formula,
        state["n_filled"],
    )


def check_restorable(studies: Studies) -> None:
    """Refuse a formula that could not be evaluated after loading."""
    if studies.formula is None:
        return
    # A result that was itself loaded loses nothing more.
    names = {k: v for k, v in studies.formula.namespace.items() if not isinstance(v, Reference)}
    for name, value in names.items():
        try:
            restored = _load_name(*pickle.loads(pickle.dumps(_dump_name(value))))
            if isinstance(restored, Reference) and not _is_same(restored.load(), value):
                raise ValueError("another object has its name")
        except Exception as error:
            raise DataError(
                f"This result cannot be saved, because {name!r} in its formula could not be "
                "restored. Define a function at the top of a module, or compute the column "
                "before fitting."
            ) from error


def _is_same(restored: Any, value: Any) -> bool:
    wrapped = "__patsy_stateful_transform__"
    return getattr(restored, wrapped, restored) is getattr(value, wrapped, value)


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except Exception:
        return False
    return True


def _dump_name(value: Any) -> tuple[str, Any]:
    """A name that the formula takes from its caller: data by value, anything else by address."""
    if isinstance(value, Reference):
        return "reference", (value.module, value.name)
    if isinstance(value, types.ModuleType):
        return "reference", (value.__name__, "")
    if isinstance(value, np.ndarray | np.generic):
        return "array", value.tolist()
    if isinstance(value, pd.Series):
        return "series", (dump_column(value), dump_index(value.index))
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return "index", dump_index(pd.Index(value))
    if type(value).__module__ == "patsy.contrasts":
        return "contrast", (
            type(value).__name__,
            {k: _dump_name(v) for k, v in vars(value).items()},
        )
    if isinstance(value, str | int | float | list | tuple | dict):
        return "value", value
    if not hasattr(value, "__name__") and _pickles(value):
        return "value", value
    name = getattr(value, "__qualname__", getattr(value, "__name__", UNNAMED))
    home = "scipy.special" if getattr(special, name, None) is value else "numpy"
    return "reference", (getattr(value, "__module__", None) or home, name)


def _load_name(kind: str, value: Any) -> Any:
    if kind == "reference":
        return Reference(*value)
    if kind == "series":
        return pd.Series(load_column(value[0]).array, load_index(value[1]))
    if kind == "index":
        return load_index(value)
    if kind == "contrast":
        contrast = object.__new__(getattr(patsy.contrasts, value[0]))
        vars(contrast).update({k: _load_name(*v) for k, v in value[1].items()})
        return contrast
    return np.array(value)[()] if kind == "array" else value


def dump_column(column: Any) -> dict[str, Any]:
    """Return a column as plain data."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = column.array
        levels = dump_column(values.categories)
        return {"categories": levels, "codes": values.codes.tolist(), "ordered": values.ordered}
    if isinstance(column.dtype, pd.IntervalDtype):
        ends = {"left": dump_column(column.array.left), "right": dump_column(column.array.right)}
        return {**ends, "closed": column.array.closed}
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return {"dtype": str(column.dtype), "values": [str(value) for value in column]}
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in column]
    return {"dtype": None, "values": [None if cell is pd.NA else cell for cell in cells]}


def load_column(state: dict[str, Any]) -> pd.Series:
    """Rebuild a column from the plain data of `dump_column`."""
    if "categories" in state:
        levels = pd.Index(load_column(state["categories"]))
        return pd.Series(pd.Categorical.from_codes(state["codes"], levels, state["ordered"]))
    if "closed" in state:
        ends = load_column(state["left"]), load_column(state["right"])
        return pd.Series(pd.arrays.IntervalArray.from_arrays(*ends, state["closed"]))
    return pd.Series(state["values"], dtype=state["dtype"])


def dump_index(index: pd.Index | None) -> list[tuple[Any, dict[str, Any]]] | None:
    """Return an index as plain data: each level, with its name."""
    if index is None:
        return None
    return [(name, dump_column(index.get_level_values(j))) for j, name in enumerate(index.names)]


def load_index(levels: list[tuple[Any, dict[str, Any]]] | None) -> pd.Index | None:
    """Rebuild an index from the plain data of `dump_index`."""
    if levels is None:
        return None
    parts = [pd.Index(load_column(values), name=name) for name, values in levels]
    return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)
