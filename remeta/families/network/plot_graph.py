"""The graph of a fitted network."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from ...exceptions import PartialError
from ...results.fitted import Results
from .graph import draw_graph
from .protocols import network_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_network(res: Results | PartialError, *, ax: Axes | None = None) -> Figure:
    """Draw the treatments, joined where trials compare them.

    A circle's area follows its participants, or its trials where those are not known. A line's
    width follows its trials.

    Parameters
    ----------
    res : NetworkResults or DataError
        A fit; or the error with which a network in pieces was refused.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if isinstance(res, PartialError) and "graph" in res.plots and ax is None:
        return res.plots["graph"]()
    model = network_fit(cast(Results, res), "plot_network").model
    return draw_graph(model._network, model.treatments, model.reference, ax)
