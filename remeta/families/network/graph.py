"""The graph of a network: its treatments on a circle, and the trials between them."""

from __future__ import annotations

import itertools
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from ...core.numerics.linalg import Array
from ...graphics import style
from ...graphics.style import BLUE, GREY, INK, PLAIN, RED
from .rotation import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In points, as are the coordinates of the plot.
_FONT = 9.0
_LINE = 1.25 * _FONT
_LARGEST_NODE = 17.0
_WIDEST_EDGE = 7.0
_LEAST_RADIUS = 105.0
_LETTERS = 24
# With more, the numbers of trials would hide each other.
_MOST_COUNTS = 20
_MOST_CENTRED_LABELS = 10
# With more, the labels point outwards like spokes, so that the figure fits a page.
_MOST_LEVEL_LABELS = 24
_SPOKE_FONT = 8.0
_CURVE_POINTS = 25


def draw_graph(
    network: Network, treatments: list[str], reference: str | None, ax: Axes | None = None
) -> Figure:
    """Draw the treatments of a network, which may be in pieces. The `reference` stands out."""
    from ...graphics.figure import new_figure, text_width

    count = len(treatments)
    trials = network.direct_trials(count)
    sizes = np.bincount(network.treatment, network.participants)
    unit = "participants"
    if not np.isfinite(sizes).all():
        sizes = np.bincount(network.treatment)
        unit = "trials"
    labels = [_wrapped(name) for name in treatments]
    has_spokes = count > _MOST_LEVEL_LABELS and not any("\n" in label for label in labels)
    radius = max(_LEAST_RADIUS, 1.9 * count * _LARGEST_NODE / (2 * np.pi))
    if has_spokes:
        radius = max(150, 1.1 * _SPOKE_FONT * count / (2 * np.pi))
    largest = min(_LARGEST_NODE, 1.05 * np.pi * radius / count)
    crowded = count > _MOST_CENTRED_LABELS
    angles = np.pi / 2 - 2 * np.pi * (np.argsort(_around(trials)) + 0.5 * crowded) / count
    outward = np.column_stack([np.cos(angles), np.sin(angles)])
    places = radius * outward
    radii = np.maximum(largest * np.sqrt(sizes / sizes.max()), 2.5)
    heights = _LINE * np.array([len(label.splitlines()) for label in labels])
    rims = (radius + radii + 4)[:, None] * outward
    anchors = _stacked(rims, heights) if crowded and not has_spokes else rims
    width = max(text_width(line, _FONT) for label in labels for line in label.splitlines())
    reach = np.abs(anchors).max(axis=0).clip(radius + _LARGEST_NODE) + [
        width + 8,
        width + 8 if has_spokes else heights.max() + 8,
    ]
    if ax is None:
        ax = new_figure((max(reach[0] / 36, 5.0), reach[1] / 36 + 0.3), None).add_axes((0, 0, 1, 1))
    ax.set(xlim=(-reach[0], reach[0]), ylim=(-reach[1] - 22, reach[1]), aspect="equal")
    ax.set_axis_off()
    _edges(ax, places, radii, trials)
    colours = [RED if name == reference else BLUE for name in treatments]
    ax.scatter(
        places[:, 0],
        places[:, 1],
        (2 * radii) ** 2,
        colours,
        edgecolors="white",
        zorder=3,
        gid="nodes",
    )
    for label, (x, y), rim, (right, up) in zip(labels, anchors, rims, outward, strict=True):
        ha = "center" if abs(right) < 0.1 and not crowded else "left" if right > -1e-9 else "right"
        va = "center" if abs(up) < 0.7 or crowded else "bottom" if up > 0 else "top"
        turn = np.degrees(np.arctan2(up, right)) + 180 * (ha == "right") if has_spokes else 0
        size = _SPOKE_FONT if has_spokes else _FONT
        look = {
            "fontsize": size,
            "color": INK,
            "rotation": turn,
            "rotation_mode": "anchor",
            **PLAIN,
        }
        ax.text(x, y, label, ha=ha, va=va, **look)
        if abs(y - rim[1]) > _LINE:
            ax.plot([rim[0], x], [rim[1], y], color=GREY, linewidth=0.5, linestyle=":")
    key = f"Area: {unit} ({_range(sizes)}). Width: trials ({_range(trials[trials > 0])})."
    ax.text(0, -reach[1] - 10, key, ha="center", va="center", fontsize=8, color=GREY)
    return style.whole(ax)


def _wrapped(name: str) -> str:
    return textwrap.fill(style.one_line(name), _LETTERS, break_long_words=False)


def _range(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{end:,.0f}" for end in (values.min(), values.max())))


def _around(trials: Array) -> Array:
    """Return an order for the circle that keeps lines short, by exchanging two while that helps."""
    count = len(trials)
    first, second = np.nonzero(np.triu(trials))
    chord = np.sin(np.pi * np.arange(count) / count)
    place = np.argsort(np.argsort(-trials.sum(axis=1), kind="stable"))
    pairs = np.column_stack(np.triu_indices(count, 1))
    for _ in range(3):
        for pair in pairs:
            other = place.copy()
            other[pair] = place[pair[::-1]]
            before, after = (
                chord[places[first] - places[second]].sum() for places in (place, other)
            )
            place = other if after < before - 1e-9 else place
    return np.argsort((place - place[trials.sum(axis=1).argmax()]) % count)


def _path(pair: Array, places: Array, radii: Array, width: float) -> Array:
    """Return the points of an edge. It bends towards the centre until it clears the other nodes."""
    start, end = places[pair]
    others = np.delete(np.arange(len(places)), pair)
    t = np.linspace(0, 1, _CURVE_POINTS)[:, None]
    for pull in np.linspace(0, 1, 11):
        points = (1 - t) ** 2 * start + t * (1 - t) * (1 - pull) * (start + end) + t**2 * end
        gaps = np.linalg.norm(points[:, None] - places[others], axis=2) - radii[others]
        if (gaps > width / 2 + 4).all():
            break
    return points


def _edges(ax: Axes, places: Array, radii: Array, trials: Array) -> None:
    from matplotlib.collections import LineCollection

    pairs = np.argwhere(np.triu(trials))
    counts = trials[tuple(pairs.T)]
    widths = np.maximum(counts * min(_WIDEST_EDGE / counts.max(), 1.2), 0.7)
    paths = [_path(pair, places, radii, width) for pair, width in zip(pairs, widths, strict=True)]
    lines = LineCollection(paths, linewidths=widths, colors=GREY, alpha=0.55)
    ax.add_collection(lines)
    if len(pairs) > _MOST_COUNTS:
        return
    taken = list(places)
    for points, count in zip(paths, counts, strict=True):
        # Where lines cross in their middles, a number moves along its own.
        spots = points[[12, 9, 15, 7, 17]]
        room = np.linalg.norm(spots[:, None] - np.array(taken), axis=2).min(axis=1)
        if np.allclose(spots[0], 0):
            room[0] = 0
        taken.append(spots[np.minimum(room, 18).argmax()])
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
        ax.text(
            taken[-1][0], taken[-1][1], str(count), ha="center", va="center", fontsize=8, bbox=box
        )


def _stacked(rims: Array, heights: Array) -> Array:
    """Move the labels of each side apart, from its middle towards the top and the bottom."""
    anchors = rims.copy()
    anchors[:, 1] += heights / 2 * (rims[:, 1] / np.hypot(*rims.T)) ** 3
    for side in (rims[:, 0] > -1e-9, rims[:, 0] <= -1e-9):
        order = np.flatnonzero(side)[np.argsort(np.arctan2(rims[side, 1], np.abs(rims[side, 0])))]
        middle = np.abs(rims[order, 1]).argmin()
        for direction in (1, -1):
            for inner, outer in itertools.pairwise(order[middle::direction]):
                least = direction * anchors[inner, 1] + (heights[inner] + heights[outer]) / 2 + 2
                anchors[outer, 1] = direction * max(direction * anchors[outer, 1], least)
    return anchors
