"""Coverage on the user's own design."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import warn
from ..inference.analyses import USUAL
from ..inference.table import recommended
from ..results.view import view
from .designs import Design, FittedModel
from .runner import Plan, summarize


def calibrate(
    res: Any,
    reps: int = 10_000,
    seed: Any = None,
    *,
    coefficient: Any = None,
    methods: Any = None,
    alpha: float = 0.05,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Find how often each method's interval covers the truth, with these studies.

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

    Returns
    -------
    DataFrame
        ``scenario`` ("lower", "estimate" or "upper"), ``tau2``, ``estimator``, ``method``,
        ``coverage``, its ``mc_error``, and ``median_width``.
    """
    fit = view(res, "calibrate")
    results, own = fit.results, fit.weighted("calibrate")
    fitted, (contrast, name) = FittedModel(results), fit.contrast(coefficient)
    lower, upper = results.tau2_conf_int(alpha)
    scenarios = {"lower": lower, "estimate": fitted.tau2, "upper": upper}
    if upper == np.inf:
        warn("tau2 has no finite upper limit under this penalty, so that scenario is left out.")
        del scenarios["upper"]
    specs = [*USUAL, recommended(own).name] if methods is None else methods
    plan = Plan(Plan.read(specs, own.estimator), contrast.rows[0], alpha, tests=False)
    designs: list[Design] = [
        FittedModel(results, tau2) for tau2 in dict.fromkeys(scenarios.values())
    ]
    found = {
        design.tau2: each for design, each in plan.execute(designs, reps, seed, n_jobs, progress)
    }

    rows = []
    for scenario, tau2 in scenarios.items():
        for names, frame in found[tau2]:
            summary = summarize(frame, contrast.rows[0] @ fitted.beta, tau2, alpha)
            measures = [summary[key] for key in ("coverage", "coverage_mc_error", "median_width")]
            rows.append([scenario, tau2, *names.values(), *measures])
    columns = ["scenario", "tau2", "estimator", "method", "coverage", "mc_error", "median_width"]
    table = pd.DataFrame(rows, columns=columns)
    table.attrs.update(coefficient=name, alpha=alpha, reps=reps)
    return table
