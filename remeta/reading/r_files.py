"""The data frames in R's files. rdata parses them, and only the frames are converted."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..exceptions import DataError, listing, require
from ..messages import Option
from .typed import TypedColumns

# rdata's tree of R's objects.
Node: TypeAlias = Any
_NA_INTEGER64 = np.iinfo(np.int64).min
_LATIN1 = 4


def read(content: bytes, sheet: object) -> TypedColumns:
    """Return the only data frame of an .rds or .RData file, or the one called `sheet`."""
    several = content.startswith(b"RD")
    parsed = require("rdata", "stats").parser.parse_data(
        content, extension=".rda" if several else ".rds"
    )
    root = parsed.object
    objects = _tagged(root) if several else {"": root} if _is_frame(root) else _elements(root)
    frames = {name: node for name, node in objects.items() if _is_frame(node)}
    if not frames:
        raise DataError("This R file holds no data frame. Save one with saveRDS.")
    if sheet is None and len(frames) == 1:
        (sheet,) = frames
    if sheet not in frames:
        raise DataError(
            f"This R file holds the data frames {listing(frames)}. Choose one, as in ",
            Option("sheet", next(iter(frames))),
            ".",
        )
    typed = TypedColumns({}, {})
    for name, node in _elements(frames[str(sheet)]).items():
        _add(typed, name, node)
    return typed


def _kind(node: Node) -> str:
    return "" if node is None else node.info.type.name


def _text(node: Node) -> str | None:
    """Return the text of an R string or symbol."""
    node = node.referenced_object or node
    if _kind(node) == "SYM":
        return _text(node.value)
    if node.value is None:
        return None
    try:
        return node.value.decode("latin-1" if node.info.gp & _LATIN1 else "utf-8")
    except UnicodeDecodeError:
        return node.value.decode("cp1252", "replace")


def _tagged(pairs: Node) -> dict[str, Node]:
    """Return the items of a pair list, such as a workspace or an object's attributes."""
    items = {}
    while _kind(pairs) == "LIST":
        items[str(_text(pairs.tag))], pairs = pairs.value
    return items


def _vector(node: Node) -> list[Any]:
    if node is None:
        return []
    return [*map(_text, node.value)] if _kind(node) == "STR" else node.value.tolist()


def _attribute(node: Node, name: str) -> list[Any]:
    return _vector(_tagged(node.attributes).get(name))


def _is_frame(node: Node) -> bool:
    return _kind(node) == "VEC" and "data.frame" in _attribute(node, "class")


def _elements(node: Node) -> dict[str, Node]:
    """Return the items of a named list."""
    if _kind(node) != "VEC":
        return {}
    names = _attribute(node, "names")
    if len(set(names)) < len(names):
        raise DataError(f"This R file repeats a name among {listing(names)}. Use make.unique.")
    return dict(zip(names, node.value, strict=False))


def _add(typed: TypedColumns, name: str, node: Node) -> None:
    """Add a column; or each column of a matrix or an inner frame. A list has no cells to read."""
    if _is_frame(node):
        for inner, column in _elements(node).items():
            _add(typed, f"{name}.{inner}", column)
    if _kind(node) not in ("LGL", "INT", "REAL", "STR"):
        return
    values = _values(node)
    if len(shape := _attribute(node, "dim")) == 2 and shape[1] > 1:
        for j in range(shape[1]):
            column = values.iloc[j * shape[0] : (j + 1) * shape[0]].reset_index(drop=True)
            typed.add(f"{name}.{j + 1}", column, {})
        return
    # haven keeps another package's labels and declared missing values in attributes.
    labelled = _tagged(node.attributes).get("labels")
    labels = (
        {}
        if labelled is None
        else dict(zip(_vector(labelled), _attribute(labelled, "names"), strict=False))
    )
    missing = [(value, value) for value in _attribute(node, "na_values")]
    if ends := _attribute(node, "na_range"):
        missing.append((ends[0], ends[1]))
    typed.add(name, values, labels, missing)


def _values(node: Node) -> pd.Series:
    classes = _attribute(node, "class")
    if _kind(node) == "STR":
        return pd.Series(_vector(node), dtype=object)
    if "integer64" in classes:
        numbers = np.ascontiguousarray(node.value, dtype=float).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(numbers, numbers == _NA_INTEGER64))
    stored = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    # R's NA is a signalling NaN, of which NumPy would warn.
    values = pd.Series(np.where(np.isnan(stored), np.nan, stored))
    if "factor" in classes:
        # addNA makes a level of the missing values.
        levels = ["<NA>" if level is None else level for level in _attribute(node, "levels")]
        return pd.Series(
            pd.Categorical.from_codes(values.fillna(0).astype(int).to_numpy() - 1, pd.Index(levels))
        )
    if "Date" in classes:
        return pd.to_datetime(values, unit="D").dt.strftime("%Y-%m-%d")
    if "POSIXct" in classes:
        return pd.to_datetime(values, unit="s")
    return values.map({1: True, 0: False}) if _kind(node) == "LGL" else values
