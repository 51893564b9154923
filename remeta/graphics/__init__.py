"""Plots. matplotlib is imported only when one is drawn, and pyplot never."""

from .coverage import plot_coverage
from .forest import plot_forest
from .influence import plot_influence, plot_residuals
from .likelihood import plot_joint_region, plot_profile, plot_ridge_loss, plot_ridge_path
from .scatter import plot_bubble, plot_funnel

__all__ = [
    "plot_bubble",
    "plot_coverage",
    "plot_forest",
    "plot_funnel",
    "plot_influence",
    "plot_joint_region",
    "plot_profile",
    "plot_residuals",
    "plot_ridge_loss",
    "plot_ridge_path",
]
