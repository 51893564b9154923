"""The prior and the posterior of tau."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..exceptions import DataError
from ..results import text
from ..results.posterior import Posterior
from . import style
from .style import BLUE, GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_posterior(
    posterior: Posterior,
    *,
    alpha: float = 0.05,
    ax: Axes | None = None,
    component: str | None = None,
) -> Figure:
    """Draw the prior and posterior densities of tau. Where they agree, the data say little.

    Parameters
    ----------
    posterior : Posterior
        From ``res.posterior()``.
    alpha : float
        One minus the probability of the shaded interval.
    ax : matplotlib.axes.Axes, optional
    component : str, optional
        In a multilevel model, which tau; by default the first.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(posterior, Posterior):
        raise DataError("plot_posterior needs what res.posterior() returns.")
    tau_name = posterior._tau_names[posterior._component(component)]
    median, lower, upper = (
        posterior.summary_frame(alpha).drop(columns="pvalue").T[tau_name].to_numpy()
    )
    # With two studies the upper limit is too far out to see the peak beside it.
    end = min(1.3 * upper, 8 * median) or 1.0
    tau = np.unique(
        np.append(
            end * np.linspace(1e-3, 1, 400), np.linspace(lower, upper, 100).clip(end / 1e3, end)
        )
    )
    curves = posterior.tau_density(tau, tau_name)
    name = f"Prior: {posterior.prior_name}"
    if posterior.tau_prior is None:
        curves["prior"] *= 0.5 * curves["posterior"].max() / curves["prior"].max()
        name += " (improper; any height)"
    ax = style.axes(ax, "τ" + tau_name.removeprefix("tau").strip("_"), "Density")
    if curves["prior"].notna().any():
        ax.plot(tau, curves["prior"], color=GREY, linestyle="--", label=name)
    ax.plot(tau, curves["posterior"], color=BLUE, label="Posterior")
    label = f"{text.level(alpha)} interval: {lower:.3g} to {upper:.3g}"
    inside = (tau >= lower) & (tau <= upper)
    ax.fill_between(
        tau, curves["posterior"], where=inside, color=BLUE, alpha=0.15, linewidth=0, label=label
    )
    ax.set(xlim=(0, end), ylim=(0, None))
    style.legend(ax, 2)
    return style.whole(ax)
