"""Coverage on the user's own design."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..core.sampler import Sampler
from ..inference.analyses import AnalysisChoice, AnalysisChoices
from ..inference.base import Seed
from ..inference.table import METHODS
from ..inputs.types import Constraints
from ..record import warn
from ..results.fitted import Results
from ..results.protocols.contrasts import Contrasts
from ..results.protocols.fit import Fit
from ..results.protocols.predictions import Predictions
from ..results.protocols.refits import Refits
from ..results.protocols.simulator import Simulator
from ..validation import check_variance
from .runner import SimulationPlan, summarize

_LEAST_SAMPLES = 100
_FEWEST_INTEGRALS = 30


def calibrate(
    res: Results,
    reps: int = 10_000,
    seed: Seed = None,
    *,
    coefficient: Constraints | None = None,
    methods: AnalysisChoices | None = None,
    alpha: float = 0.05,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    tau2_grid: ArrayLike | None = None,
) -> pd.DataFrame:
    """Find how often each method's interval covers the truth, with these studies.

    A multilevel model draws all its effects, and the scenarios vary its first free variance. For
    that model and for counts, the width of profile intervals comes from every 20th sample. So does
    all of the integrated row, unless `methods` names it; below 100 of those it has only prediction.

    Data are drawn from the fitted model, with its variances and moderators, at the estimate of
    tau2 and at both ends of its interval. The model is taken as true: effects are normal and
    variances known.

    Parameters
    ----------
    res : RandomEffectsResults
    reps : int
        Replicates in each scenario.
    seed : int or Generator, optional
    coefficient : str, optional
        The coefficient or contrast; by default the last coefficient.
    methods : list, optional
        As in `compare_methods`. By default Wald (DL, REML), Knapp-Hartung (REML), the profile
        (ML, REML, median), Bartlett, Skovgaard, and the method of the fit's own summary.
    alpha : float
        One minus the nominal level, for the intervals under study and for that of tau2.
    n_jobs, progress
        As in `fit_many`.
    tau2_grid : list of float, optional
        Further values of tau2 for the worst coverage; by default a few between the scenarios.

    Returns
    -------
    DataFrame
        ``scenario`` ("lower", "estimate" or "upper"), ``tau2``, ``estimator``, ``method``,
        ``coverage``, its ``mc_error``, ``median_width``, and ``prediction_coverage``, for a new
        study with average moderators or a network's new trial of the contrast, with its
        ``prediction_mc_error``. ``worst_coverage``, at ``worst_tau2``, and
        ``worst_prediction_coverage`` are the lowest over the scenarios and `tau2_grid`.
    """
    fit = Fit.of(res, "calibrate")
    refits = Refits.of(fit)
    fit.need("simulation", "calibrate")
    simulator = Simulator.of(fit)
    lower, estimate, upper = simulator.variance_range("calibrate", alpha)
    scenarios = {"lower": lower, "estimate": estimate, "upper": upper}
    (contrast, name) = Contrasts.of(fit).contrast(coefficient)
    if upper == np.inf:
        warn("tau2 has no finite upper limit under this penalty, so that scenario is left out.")
        del scenarios["upper"]
    grid = list(dict.fromkeys([*scenarios.values(), *_grid(tau2_grid, scenarios, fit)]))
    specs = methods
    if methods is None:
        specs = [*(refits.main_analyses() or ()), fit.usual_method.name]
        specs += _integrated(fit)
    plan = SimulationPlan(
        SimulationPlan.read(specs, fit.estimator),
        contrast.rows[0],
        alpha,
        tests=False,
        predicts=True,
        thrifty=methods is None,
    )
    designs = [simulator.sampler(tau2) for tau2 in grid]
    table = pd.DataFrame(
        {"tau2": design.tau2, **names, **_measures(frame, design, plan)}
        for design, replicates in plan.execute(designs, reps, seed, n_jobs, progress)
        for names, frame in replicates
    )
    pairs = table.groupby(["estimator", "method"], sort=False)
    table["worst_coverage"] = pairs["coverage"].transform("min")
    worst = table["tau2"].where(table["coverage"] == table["worst_coverage"])
    table["worst_tau2"] = worst.groupby([table["estimator"], table["method"]]).transform("first")
    table["worst_prediction_coverage"] = pairs["prediction_coverage"].transform("min")
    shown = pd.DataFrame({"scenario": list(scenarios), "tau2": list(scenarios.values())})
    table = shown.merge(table, on="tau2", how="left")
    table.attrs.update(coefficient=name, alpha=alpha, reps=reps, tau2_grid=sorted(grid))
    table.attrs.update(new_study=simulator.new_study)
    return table


def _integrated(fit: Fit) -> list[AnalysisChoice]:
    """Return the integrated method, where it applies and the model's main analyses lack it."""
    applies = (
        fit.family.costly
        and Predictions.of(fit).integrates_unasked(_FEWEST_INTEGRALS)
        and not METHODS["integrated"].obstacle(fit.estimate)
    )
    return [("reml", "integrated")] if applies else []


def _grid(given: ArrayLike | None, scenarios: dict[str, float], fit: Fit) -> list[float]:
    """Return the user's values of tau2, or by default one in each gap between the scenarios."""
    if given is not None:
        return [check_variance("Each value in tau2_grid", value) for value in np.ravel(given)]
    if fit.family.costly:
        return []
    scale = fit.parameters[fit.p].scale
    ends = scale.forward(np.unique(list(scenarios.values())))
    steps = np.linspace(ends[:-1], ends[1:], 3 if len(ends) > 2 else 5)[1:-1]
    return scale.back(steps.ravel()).tolist()


def _measures(frame: pd.DataFrame, design: Sampler, plan: SimulationPlan) -> dict[str, float]:
    summary = summarize(frame, float(plan.contrast(design) @ design.beta), design.tau2, plan.alpha)
    # The chance that each interval covers a new study is known, so no study need be drawn.
    gaps = frame[["pi_lower", "pi_upper"]] - design.new_study(plan.contrast(design)) @ design.beta
    below = special.ndtr(gaps / max(np.sqrt(design.between), 1e-100))
    covered = below["pi_upper"] - below["pi_lower"]
    by_test = frame["pvalue_true"].notna().any()
    # A share of the few samples that a thrifty plan integrates would be no evidence.
    count = frame["ci_lower"].count()
    told = by_test or count >= min(_LEAST_SAMPLES, frame["estimate"].count())
    coverage = 1 - summary["size"] if by_test else summary["coverage"]
    return {
        "coverage": coverage if told else np.nan,
        "mc_error": summary["size_mc_error" if by_test else "coverage_mc_error"]
        if told
        else np.nan,
        "median_width": summary["median_width"],
        "prediction_coverage": covered.mean(),
        "prediction_mc_error": covered.sem(),
    }
