"""Random-effects meta-analysis and meta-regression that stays accurate with few studies.

>>> import remeta
>>> data = remeta.datasets.load("meat")
>>> res = remeta.from_formula("logRR ~ type", data, var="sigma2").fit(penalty="median")
>>> res.conf_int(method="profile").loc["type[T.p]"].round(3).tolist()
[-0.048, 0.271]
"""

from . import datasets, effect_sizes, simulation
from ._version import __version__
from .batch import BatchResults, fit_groups, fit_many
from .cli.reading import read_table
from .cli.report import write_report
from .diagnostics import (
    compare_methods,
    cumulative,
    egger_test,
    leave_one_out,
    rank_test,
    subgroups,
    trim_and_fill,
)
from .exceptions import DataError, DataWarning, InferenceWarning, RemetaWarning
from .graphics import (
    plot_bubble,
    plot_coverage,
    plot_forest,
    plot_funnel,
    plot_influence,
    plot_joint_region,
    plot_profile,
    plot_residuals,
    plot_ridge_loss,
    plot_ridge_path,
)
from .models.bivariate import BivariateLikelihoodMetaRegression, BivariateResults
from .models.hypotheses import HypothesisTest
from .models.random_effects import RandomEffectsMetaRegression
from .models.random_effects_results import RandomEffectsResults
from .models.stabilized import VarianceStabilizedMetaRegression, VarianceStabilizedResults
from .models.storage import load
from .penalties import MeanBiasPenalty, MedianBiasPenalty, NoPenalty, Penalty, RidgePenalty
from .simulation import calibrate

from_formula = RandomEffectsMetaRegression.from_formula

__all__ = [
    "BatchResults",
    "BivariateLikelihoodMetaRegression",
    "BivariateResults",
    "DataError",
    "DataWarning",
    "HypothesisTest",
    "InferenceWarning",
    "MeanBiasPenalty",
    "MedianBiasPenalty",
    "NoPenalty",
    "Penalty",
    "RandomEffectsMetaRegression",
    "RandomEffectsResults",
    "RemetaWarning",
    "RidgePenalty",
    "VarianceStabilizedMetaRegression",
    "VarianceStabilizedResults",
    "__version__",
    "calibrate",
    "compare_methods",
    "cumulative",
    "datasets",
    "effect_sizes",
    "egger_test",
    "fit_groups",
    "fit_many",
    "from_formula",
    "leave_one_out",
    "load",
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
    "rank_test",
    "read_table",
    "simulation",
    "subgroups",
    "trim_and_fill",
    "write_report",
]
