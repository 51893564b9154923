"""The marks for judgements of the risk of bias. Each has a symbol as well as a colour."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..inputs.judgements import JUDGEMENTS, NOT_JUDGED, Concern, is_overall
from .scene import Circle, Label, Point
from .style import GREY, INK, PLAIN, one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# The size of a symbol, as a share of its circle's.
_SYMBOL = 0.8


class Look(NamedTuple):
    """The colour and symbol that mark a judgement of the risk of bias."""

    symbol: str
    colour: str
    ink: str = INK


_LOOKS: dict[Concern, Look] = {
    "low": Look("+", "#009E73", "white"),
    "some": Look("?", "#F0E442"),
    "high": Look("\N{MINUS SIGN}", "#D55E00", "white"),
    "critical": Look("!", "#701400", "white"),
    "unknown": Look("/", "#BFD9EC"),
}


def look_of(judgement: str) -> Look:
    """Return the mark of a judgement. An empty circle stands for no judgement."""
    return _LOOKS[JUDGEMENTS[judgement].concern] if judgement else Look("", "white")


def present(judgements: Iterable[str]) -> list[str]:
    """Return the judgements that occur, from low risk to high."""
    used = set(judgements)
    return [name for name in (*JUDGEMENTS, NOT_JUDGED) if name in used]


def legend_entry(judgement: str) -> str:
    """Return the symbol and what it means."""
    return f"{look_of(judgement).symbol} {judgement}" if judgement else "Not judged"


def short_headings(judgements: pd.DataFrame) -> dict[str, str]:
    """Return a letter for each domain, with its name. The overall judgement gets O."""
    letters = iter([*"ABCDEFGHIJKLMN", *map(str, range(15, 15 + judgements.shape[1]))])
    headings: dict[str, str] = {}
    for domain in judgements.columns:
        letter = "O" if is_overall(domain) and "O" not in headings else next(letters)
        headings[letter] = one_line(domain)
    return headings


def draw_marks(ax: Axes, x: Array, y: Array, judgements: Array, size: float, **place: Any) -> None:
    """Draw a mark of this diameter, in points, at each place."""
    colours = [look_of(judgement).colour for judgement in judgements]
    ax.scatter(
        x, y, size**2, colours, edgecolors=GREY, linewidths=0.4, clip_on=False, zorder=3, **place
    )
    for left, top, judgement in zip(np.asarray(x), np.asarray(y), judgements, strict=True):
        look = look_of(judgement)
        ax.text(
            left,
            top,
            look.symbol,
            ha="center",
            va="center_baseline",
            fontsize=_SYMBOL * size,
            fontweight="bold",
            color=look.ink,
            zorder=4,
            **place,
            **PLAIN,
        )


def as_shapes(centre: Point, judgement: str, size: float) -> tuple[Circle, Label]:
    """Return a mark of this diameter for a scene: its circle and its symbol."""
    look = look_of(judgement)
    x, y = centre
    symbol = Label(x, y + 0.25 * size, look.symbol, _SYMBOL * size, "center", True, look.ink)
    return Circle(centre, size / 2, look.colour, GREY, 0.4), symbol
