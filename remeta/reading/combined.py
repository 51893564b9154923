"""Cells that hold several numbers."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..choices import CellKind, DecimalMark
from ..exceptions import DataError, listing
from ..inputs.columns import labelled, refuse
from ..validation import choose
from .cells import SIGNS, Cell, as_text, clean, is_missing, readings
from .meanings import MEANINGS, MeaningName, meanings_of
from .values import Conversion

_NUMBER = r"[-+]? ?[.,]?\d(?:[\d.,']|(?<=\d) (?=\d{3}\b))*?(?:[eE][-+]?\d+)?"
_BETWEEN = r"( ?(?:to|bis|à|;|~|-|,(?= )|,(?=-?\d*\.)) ?| )"


class CellFormat(NamedTuple):
    """The names of a cell's numbers, its pattern, and examples."""

    parts: tuple[str, ...]
    pattern: str
    examples: str


KINDS: dict[CellKind, CellFormat] = {
    "fraction": CellFormat(
        ("events", "n"),
        rf"({_NUMBER}) ?(?:/|of|out of) ?({_NUMBER})(?: ?[(\[]([\d.,]+) ?%?[)\]])?",
        "12/50 or 12/50 (24%)",
    ),
    "mean": CellFormat(
        ("mean", "sd"),
        rf"({_NUMBER}) ?(?:[(\[](?:SD[ =:]*|± ?)?|±|\+/?-) ?({_NUMBER}) ?[)\]]?",
        "3.2 (1.1) or 3.2 ± 1.1",
    ),
    "interval": CellFormat(
        ("estimate", "lower", "upper"),
        rf"({_NUMBER}) ?[(\[](?:95 ?% ?CI[ ,:]*)?({_NUMBER}){_BETWEEN}({_NUMBER}) ?[)\]]",
        "0.85 (0.70-1.02) or -0.5 (-0.9 to -0.1)",
    ),
    "median": CellFormat(
        ("median", "low", "high"),
        rf"({_NUMBER}) ?[(\[]({_NUMBER}){_BETWEEN}({_NUMBER}) ?[)\]]",
        "5 (3-8)",
    ),
}

_NOT_OF_KIND: dict[CellKind, tuple[MeaningName, ...]] = {
    "fraction": (),
    "mean": ("se", "variance", "median", "quartiles", "range"),
    "interval": ("quartiles", "range"),
    "median": ("interval",),
}


def pieces(cell: Cell, kind: CellKind) -> tuple[str, ...] | None:
    """Return the numbers in a cell as they are written; None if it is not of this kind."""
    match = re.fullmatch(KINDS[kind].pattern, as_text(cell).translate(SIGNS), re.IGNORECASE)
    if readings(cell) or not match:
        return None
    parts = [piece or "" for piece in match.groups()]
    between = parts.pop(2) if len(parts) == 4 else ""
    parts = [piece.strip() for piece in parts]
    if not all(readings(piece) for piece in parts if piece):
        return None
    if between.strip() == "-" and not between.endswith(" ") and parts[2][0] not in "+-":
        return _dash_or_minus(parts, spaced=between.startswith(" "), symmetric=kind == "interval")
    return tuple(parts)


def _dash_or_minus(parts: list[str], spaced: bool, symmetric: bool) -> tuple[str, ...] | None:
    """Tell a dash between limits from a minus sign.

    In ``(-0.9 -0.1)`` the sign is the limit's. None if the numbers contradict the spacing.
    """
    centre, low, high = (min(readings(piece).values(), key=abs) for piece in parts)
    if not low <= centre <= -high or high == 0:
        return tuple(parts)
    if symmetric:
        rounding = 2 * 10.0 ** -min(len(re.split("[.,]", f"{piece}.")[1]) for piece in parts)
        as_dash, as_minus = (abs(low + upper - 2 * centre) <= rounding for upper in (high, -high))
        if as_dash != as_minus and as_minus != spaced:
            return None
    return (*parts[:2], f"-{parts[2]}") if spaced else tuple(parts)


def holds(cells: Any, kind: CellKind) -> bool:
    """Return whether any of a column's first cells is of this kind."""
    return _holds(tuple(cell for cell in cells[:1000] if isinstance(cell, str)), kind)


@lru_cache(64)
def _holds(words: tuple[str, ...], kind: CellKind) -> bool:
    """Return whether cells are of a format, cached because a review asks for every outcome."""
    return any(pieces(word, kind) for word in words)


def split_cells(
    values: ArrayLike, kind: CellKind, *, decimal: DecimalMark | None = None
) -> pd.DataFrame:
    """Split cells that hold several numbers, as tables in papers do.

    Parameters
    ----------
    values : Series or list of str
    kind : {"fraction", "mean", "interval", "median"}
        ``12/50`` or ``12/50 (24%)``; ``3.2 (1.1)`` or ``3.2 ± 1.1``; ``0.85 (0.70-1.02)``;
        ``5 (3-8)``. A column whose name says that it holds something else is refused.
    decimal : {".", ","}, optional
        The decimal mark, if the cells leave it open.

    Returns
    -------
    DataFrame
        ``events`` and ``n``; ``mean`` and ``sd``; ``estimate``, ``lower`` and ``upper``; or
        ``median``, ``low`` and ``high``.

    Examples
    --------
    >>> split_cells(["12/50 (24%)", "3/40"], "fraction").values.tolist()
    [[12.0, 50.0], [3.0, 40.0]]
    """
    kind = choose("kind of cell", kind, KINDS)
    column: pd.Series = pd.Series(labelled(values))
    name = "" if column.name is None else str(column.name)
    if contrary := [MEANINGS[m].label for m in _NOT_OF_KIND[kind] if m in meanings_of(name)]:
        raise DataError(
            f"{name!r} seems to hold {' and '.join(contrary)}, not "
            f"{', '.join(KINDS[kind].parts)}. Convert them, or rename it."
        )
    return split(column, kind, decimal)


def split(column: pd.Series, kind: CellKind, decimal: DecimalMark | None) -> pd.DataFrame:
    """Split cells into their numbers, whatever their header says."""
    name = "the cells" if column.name is None else str(column.name)
    row = KINDS[kind]
    cells = ["" if pd.isna(cell) else clean(cell) for cell in column]
    written = [pieces(cell, kind) for cell in cells]
    bad = np.array(
        [p is None and not is_missing(c) for p, c in zip(written, cells, strict=True)], dtype=bool
    )
    shown = listing((as_text(c) for c, b in zip(cells, bad, strict=True) if b), 3)
    refuse(bad, column.index, f"Column {name!r} has {shown}", f"Write each like {row.examples}.")
    parts = [{i: p[j] for i, p in enumerate(written) if p} for j in range(len(row.parts))]
    if kind == "fraction":
        # 1,200 is no fraction of a participant.
        numbers = [{i: max(readings(cell).values()) for i, cell in part.items()} for part in parts]
    else:
        numbers = Conversion.of(decimal, (), (), "keep").together(name, parts, list(column.index))
    frame = pd.DataFrame(
        dict(zip(row.parts, numbers, strict=True)), range(len(cells)), dtype=float
    ).set_axis(column.index)
    if kind == "fraction":
        stated = np.array(
            [float(p[2].replace(",", ".")) if p and p[2] else np.nan for p in written]
        )
        wrong = (100 * frame["events"] / frame["n"] - stated).abs().to_numpy() > 1
        refuse(
            wrong,
            column.index,
            f"The percentage in {name!r} is not that of the fraction",
            "Check those cells.",
        )
    return frame
