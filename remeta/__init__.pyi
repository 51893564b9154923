from . import datasets as datasets
from . import diagnostics as diagnostics
from . import effect_sizes as effect_sizes
from . import exceptions as exceptions
from . import inference as inference
from . import limits as limits
from . import models as models
from . import penalties as penalties
from . import simulation as simulation
from ._version import __version__ as __version__
from .analysis.finished import Analysis as Analysis
from .api import fit_file as fit_file
from .batch import BatchResults as BatchResults
from .batch import fit_groups as fit_groups
from .batch import fit_many as fit_many
from .diagnostics import PooledResults as PooledResults
from .diagnostics import asymmetry_test as asymmetry_test
from .diagnostics import compare_methods as compare_methods
from .diagnostics import cumulative as cumulative
from .diagnostics import egger_test as egger_test
from .diagnostics import harbord_test as harbord_test
from .diagnostics import leave_one_out as leave_one_out
from .diagnostics import pet_peese as pet_peese
from .diagnostics import peters_test as peters_test
from .diagnostics import pool as pool
from .diagnostics import rank_test as rank_test
from .diagnostics import subgroups as subgroups
from .exceptions import DataError as DataError
from .exceptions import DataWarning as DataWarning
from .exceptions import InferenceWarning as InferenceWarning
from .exceptions import RemetaWarning as RemetaWarning
from .families.accuracy.model import AccuracyMetaRegression as AccuracyMetaRegression
from .families.accuracy.plot_sroc import plot_sroc as plot_sroc
from .families.accuracy.results import AccuracyResults as AccuracyResults
from .families.bivariate.model import (
    BivariateLikelihoodMetaRegression as BivariateLikelihoodMetaRegression,
)
from .families.bivariate.results import BivariateResults as BivariateResults
from .families.counts.model import CountMetaRegression as CountMetaRegression
from .families.counts.results import CountResults as CountResults
from .families.dose_response.model import DoseResponseMetaRegression as DoseResponseMetaRegression
from .families.dose_response.plots import plot_dose_response as plot_dose_response
from .families.dose_response.results import DoseResponseResults as DoseResponseResults
from .families.location_scale.model import (
    LocationScaleMetaRegression as LocationScaleMetaRegression,
)
from .families.location_scale.results import LocationScaleResults as LocationScaleResults
from .families.mantel_haenszel.model import mantel_haenszel as mantel_haenszel
from .families.mantel_haenszel.results import MantelHaenszelResults as MantelHaenszelResults
from .families.multilevel.model import MultilevelMetaRegression as MultilevelMetaRegression
from .families.multilevel.random import Random as Random
from .families.multilevel.results import MultilevelResults as MultilevelResults
from .families.network.model import NetworkMetaRegression as NetworkMetaRegression
from .families.network.plot_forest import plot_split as plot_split
from .families.network.plot_graph import plot_network as plot_network
from .families.network.plot_tables import plot_league as plot_league
from .families.network.plot_tables import plot_rankogram as plot_rankogram
from .families.network.results import NetworkResults as NetworkResults
from .families.random_effects.model import (
    RandomEffectsMetaRegression as RandomEffectsMetaRegression,
)
from .families.random_effects.results import RandomEffectsResults as RandomEffectsResults
from .families.random_effects.trim_and_fill import trim_and_fill as trim_and_fill
from .families.selection.model import SelectionMetaRegression as SelectionMetaRegression
from .families.selection.plots import plot_selection as plot_selection
from .families.selection.plots import plot_selection_sensitivity as plot_selection_sensitivity
from .families.selection.results import SelectionResults as SelectionResults
from .families.selection.sensitivity import selection_sensitivity as selection_sensitivity
from .families.stabilized.model import (
    VarianceStabilizedMetaRegression as VarianceStabilizedMetaRegression,
)
from .families.stabilized.results import VarianceStabilizedResults as VarianceStabilizedResults
from .formula_api import from_formula as from_formula
from .graphics import plot_bubble as plot_bubble
from .graphics import plot_caterpillar as plot_caterpillar
from .graphics import plot_coverage as plot_coverage
from .graphics import plot_forest as plot_forest
from .graphics import plot_funnel as plot_funnel
from .graphics import plot_influence as plot_influence
from .graphics import plot_joint_region as plot_joint_region
from .graphics import plot_orchard as plot_orchard
from .graphics import plot_posterior as plot_posterior
from .graphics import plot_profile as plot_profile
from .graphics import plot_residuals as plot_residuals
from .graphics import plot_ridge_loss as plot_ridge_loss
from .graphics import plot_ridge_path as plot_ridge_path
from .graphics import plot_risk_of_bias as plot_risk_of_bias
from .penalties import MeanBiasPenalty as MeanBiasPenalty
from .penalties import MedianBiasPenalty as MedianBiasPenalty
from .penalties import NoPenalty as NoPenalty
from .penalties import Penalty as Penalty
from .penalties import RidgePenalty as RidgePenalty
from .priors.empirical import empirical_prior as empirical_prior
from .priors.tau_prior import TauPrior as TauPrior
from .reading.combined import split_cells as split_cells
from .reading.read import read_table as read_table
from .report.write import write_report as write_report
from .results.base import MetaRegressionResults as MetaRegressionResults
from .results.base import load as load
from .results.hypotheses import HypothesisTest as HypothesisTest
from .results.posterior import Posterior as Posterior
from .review.run import Review as Review
from .review.run import run_review as run_review
from .simulation import calibrate as calibrate
