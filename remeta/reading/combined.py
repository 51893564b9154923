"""Cells that hold several numbers."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..choices import CellKind, DecimalMark
from ..exceptions import DataError, choose, listing
from ..inputs.columns import labelled, refuse
from .cells import SIGNS, Cell, as_text, clean, is_missing, readings
from .values import Conversion

_NUMBER = r"[-+]? ?[.,]?\d(?:[\d.,']|(?<=\d) (?=\d{3}\b))*?(?:[eE][-+]?\d+)?"
_BETWEEN = r" ?(?:to|bis|à|;|~|-|,(?= )|,(?=-?\d*\.)) ?"


class Kind(NamedTuple):
    """The names of a cell's numbers, its pattern, and examples."""

    parts: tuple[str, ...]
    pattern: str
    examples: str


KINDS: dict[CellKind, Kind] = {
    "fraction": Kind(
        ("events", "n"),
        rf"({_NUMBER}) ?(?:/|of|out of) ?({_NUMBER})(?: ?[(\[]([\d.,]+) ?%?[)\]])?",
        "12/50 or 12/50 (24%)",
    ),
    "mean": Kind(
        ("mean", "sd"),
        rf"({_NUMBER}) ?(?:[(\[](?:SD[ =:]*|± ?)?|±|\+/?-) ?({_NUMBER}) ?[)\]]?",
        "3.2 (1.1) or 3.2 ± 1.1",
    ),
    "interval": Kind(
        ("estimate", "lower", "upper"),
        rf"({_NUMBER}) ?[(\[](?:95 ?% ?CI[ ,:]*)?({_NUMBER}){_BETWEEN}({_NUMBER}) ?[)\]]",
        "0.85 (0.70-1.02)",
    ),
}


def _pieces(cell: Cell, kind: CellKind) -> tuple[str, ...] | None:
    match = re.fullmatch(KINDS[kind].pattern, as_text(cell).translate(SIGNS), re.IGNORECASE)
    if (
        readings(cell)
        or not match
        or not all(readings(piece.strip()) for piece in match.groups() if piece)
    ):
        return None
    return tuple((piece or "").strip() for piece in match.groups())


def holds(cells: Any, kind: CellKind) -> bool:
    """Whether any of a column's first cells is of this kind."""
    return any(isinstance(cell, str) and _pieces(cell, kind) for cell in cells[:1000])


def split_cells(
    values: ArrayLike, kind: CellKind, *, decimal: DecimalMark | None = None
) -> pd.DataFrame:
    """Split cells that hold several numbers, as tables in papers do.

    Parameters
    ----------
    values : Series or list of str
    kind : {"fraction", "mean", "interval"}
        ``12/50`` or ``12/50 (24%)``; ``3.2 (1.1)`` or ``3.2 ± 1.1``; ``0.85 (0.70-1.02)``.
    decimal : {".", ","}, optional
        The decimal mark, if the cells leave it open.

    Returns
    -------
    DataFrame
        ``events`` and ``n``; ``mean`` and ``sd``; or ``estimate``, ``lower`` and ``upper``.

    Examples
    --------
    >>> split_cells(["12/50 (24%)", "3/40"], "fraction").values.tolist()
    [[12.0, 50.0], [3.0, 40.0]]
    """
    kind = choose("kind of cell", kind, KINDS)
    column: pd.Series = pd.Series(labelled(values))
    name = "the cells" if column.name is None else str(column.name)
    row = KINDS[kind]
    if kind == "mean" and re.search(r"\b(SEM?|IQR|median)\b", name, re.IGNORECASE):
        raise DataError(
            f"{name!r} does not seem to hold means with standard deviations. Convert them, or "
            "rename it."
        )
    cells = ["" if pd.isna(cell) else clean(cell) for cell in column]
    pieces = [_pieces(cell, kind) for cell in cells]
    bad = np.array(
        [p is None and not is_missing(c) for p, c in zip(pieces, cells, strict=True)], dtype=bool
    )
    shown = listing((as_text(c) for c, b in zip(cells, bad, strict=True) if b), 3)
    refuse(bad, column.index, f"Column {name!r} has {shown}", f"Write each like {row.examples}.")
    parts = [{i: p[j] for i, p in enumerate(pieces) if p} for j in range(len(row.parts))]
    if kind == "fraction":
        # 1,200 is no fraction of a participant.
        numbers = [{i: max(readings(cell).values()) for i, cell in part.items()} for part in parts]
    else:
        numbers = Conversion.of(decimal, (), (), "keep").together(name, parts, list(column.index))
    frame = pd.DataFrame(
        dict(zip(row.parts, numbers, strict=True)), range(len(cells)), dtype=float
    ).set_axis(column.index)
    if kind == "fraction":
        stated = np.array([float(p[2].replace(",", ".")) if p and p[2] else np.nan for p in pieces])
        wrong = (100 * frame["events"] / frame["n"] - stated).abs().to_numpy() > 1
        refuse(
            wrong,
            column.index,
            f"The percentage in {name!r} is not that of the fraction",
            "Check those cells.",
        )
    return frame
