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
from .models.bivariate import BivariateLikelihoodMetaRegression, BivariateResults
from .models.hypotheses import HypothesisTest
from .models.random_effects import RandomEffectsMetaRegression
from .models.random_effects_results import RandomEffectsResults
from .models.stabilized import VarianceStabilizedMetaRegression, VarianceStabilizedResults
from .models.storage import load
from .penalties import MeanBiasPenalty, MedianBiasPenalty, NoPenalty, Penalty, RidgePenalty
from .simulation import calibrate

from_formula = RandomEffectsMetaRegression.from_formula
