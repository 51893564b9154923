"""What all the plots share: colours, axes, and text that is never read as markup."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.numerics.linalg import Array
from ..effect_sizes.scale import Scale
from ..results.text import is_in_print, sentence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours. Every series also has its own line and marker, for greyscale.
BLUE, RED, INK, GREY, PALE = "#0072B2", "#D55E00", "#1A1A1A", "#6B6B6B", "#D9D9D9"
_COLOURS = (BLUE, RED, INK, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", GREY)
_LINES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = "os^DvPX*<"
# In inches.
_TITLE = 0.4
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def series(j: int) -> dict[str, Any]:
    """Return the colour, line and marker of the j-th series."""
    cycles = {"color": _COLOURS, "linestyle": _LINES, "marker": _MARKERS}
    return {name: values[j % len(values)] for name, values in cycles.items()}


def line(j: int) -> dict[str, Any]:
    """Return the colour and line of the j-th series, without its marker."""
    return {**series(j), "marker": ""}


def one_line(label: object) -> str:
    """Return a user's label as text on one line."""
    parts = label if isinstance(label, tuple) else (label,)
    return " ".join(", ".join(map(str, parts)).split())


def axes(
    ax: Axes | None, xlabel: str, ylabel: str, size: tuple[float, float] | None = None
) -> Axes:
    """Return the user's axes or new ones, labelled."""
    if ax is None:
        from .figure import new_figure

        ax = new_figure(size or (6.4, 3.4 if is_in_print() else 4.4), "constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel(xlabel, **PLAIN)
    ax.set_ylabel(ylabel, **PLAIN)
    return ax


def whole(ax: Axes) -> Figure:
    """Return the Figure that holds these axes, also from within a subfigure."""
    return ax.figure.figure


def entitle(figure: Figure, title: str) -> None:
    """Add a title, above a figure that grows by it unless it lays itself out."""
    if figure.get_layout_engine() is None:
        height = figure.get_figheight()
        share = height / (height + _TITLE)
        figure.set_figheight(height + _TITLE)
        for ax in figure.axes:
            left, bottom, width, tall = ax.get_position().bounds
            ax.set_position((left, bottom * share, width, tall * share))
        figure.suptitle(one_line(title), y=(1 + share) / 2, va="center", weight="bold", **PLAIN)
    else:
        figure.suptitle(one_line(title), weight="bold", **PLAIN)


def legend(ax: Axes, columns: int = 3) -> None:
    """Add a legend above the axes, where it hides nothing."""
    box = ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=columns,
        frameon=False,
        borderaxespad=0,
        fontsize="small",
    )
    for text in box.get_texts():
        text.set(**PLAIN)


@dataclass(frozen=True)
class Axis:
    """An axis of effects, on a fit's scale. Ratios get a logarithmic one."""

    scale: Scale

    @property
    def log(self) -> bool:
        """Whether the axis is logarithmic."""
        return self.scale.is_ratio

    def __call__(self, effects: ArrayLike) -> Array:
        """Return effects as they are shown, within the bounds of the scale."""
        return np.clip(self.scale(effects), *self.scale.bounds)

    def even(self, shown: ArrayLike) -> Array:
        """Map shown values to the scale on which the axis is evenly spaced."""
        with np.errstate(divide="ignore"):
            return np.log(shown) if self.log else np.asarray(shown, dtype=float)

    def uneven(self, places: ArrayLike) -> Array:
        """Map values from the evenly spaced scale back to those that are shown."""
        return np.exp(places) if self.log else np.asarray(places, dtype=float)

    def label(self, response: str) -> str:
        """Return the name of the scale, or failing that one made from the response's."""
        if self.scale.name:
            return sentence(one_line(self.scale.name))
        if self.scale.transform is None:
            return response
        return (
            "Ratio"
            if self.log and response == "Effect"
            else f"exp({response}), log scale"
            if self.log
            else f"{response}, back-transformed"
        )

    def ticks(self, low: float, high: float) -> tuple[Array, list[str]]:
        """Return at most seven round values between two shown values, and their labels."""
        from matplotlib.ticker import MaxNLocator

        ticks = np.array(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
        if self.log and high > 6 * low:
            powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
            ticks = 10.0 ** powers[powers % np.ceil(len(powers) / 7) == 0]
            for steps in ((1, 3), (1, 2, 5)):
                finer = np.outer(10.0**powers, steps).ravel()
                ticks = finer if np.count_nonzero((low <= finer) & (finer <= high)) <= 7 else ticks
        low, high = np.clip([low, high], *self.scale.bounds)
        ticks = ticks[(ticks >= low - 1e-9 * abs(low)) & (ticks <= high + 1e-9 * abs(high))]
        return ticks, [minus(f"{tick + 0:.10g}") for tick in ticks]

    def apply(self, ax: Axes, which: str) -> None:
        """Give the "x" or "y" axis of a finished plot its scale and ticks."""
        if self.log:
            ax.set(**{f"{which}scale": "log"})
            axis = getattr(ax, f"{which}axis")
            axis.set_ticks(*self.ticks(*getattr(ax, f"get_{which}lim")()))
            axis.set_ticks([], minor=True)
        elif np.isfinite(self.scale.bounds).any():
            getattr(ax, f"{which}axis").set_ticks(*self.ticks(*getattr(ax, f"get_{which}lim")()))


def minus(number: str) -> str:
    """Return a number with a typographic minus."""
    return number.replace("-", "\N{MINUS SIGN}")
