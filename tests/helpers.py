"""Reference data, and brute-force versions of the mathematics that share no code with remeta."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import optimize

import remeta

ROOT = Path(__file__).parents[1]
REFERENCE = Path(__file__).parent / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
PEERS = json.loads((REFERENCE / "peers.json").read_text())
Model = remeta.RandomEffectsMetaRegression
PENALTIES = ("none", "mean", "median")


def close(found, expected, rtol=1e-6, atol=1e-12, nan=False):
    found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol, equal_nan=nan)


def printed(found, *figures):
    """Check against figures in print, to their last digit."""
    digits = [len(figure.partition(".")[2]) for figure in figures]
    shown = [f"{value:.{d}f}" for value, d in zip(np.ravel(found), digits, strict=True)]
    assert shown == list(figures), found


def meat_model(formula="logRR ~ type"):
    return remeta.from_formula(formula, remeta.datasets.load("meat"), var="sigma2")


def anesthesia_model():
    return remeta.from_formula("y ~ 1", remeta.datasets.load("anesthesia"), var="sigma2")


def table(name):
    return pd.DataFrame(PEERS["tables"][name])


def fit_by(model, name, **options):
    """Fit by any estimator's name, metafor's included."""
    name = name.lower() if isinstance(name, str) else name
    if name in ("ee", "fixed"):
        return model.fit_fixed(**options)
    if name in ("dl", "pm", "he", "sj", "hs"):
        return model.fit_moments(name, **options)
    return model.fit_ridge("tau", **options) if name == "ridge-tau" else model.fit(name, **options)


def peer_fit(case, **options):
    model = remeta.from_formula(f"y ~ {case['rhs']}", table(case["table"]), var="v")
    return fit_by(model, case["estimator"], **options)


def case_name(case):
    return f"{case['table']}~{case['rhs']}-{case['estimator']}"


class AwayFromZero(remeta.Penalty):
    def value(self, fit):
        return 0.5 * np.log(fit.tau2)


def wls(y, var, x, tau2):
    """The coefficients and the inverse information."""
    root = 1 / np.sqrt(var + tau2)
    inverse = np.linalg.pinv(x * root[:, None], rcond=1e-15)
    return inverse @ (y * root), inverse @ inverse.T


def penalty_value(var, x, tau2, penalty):
    if callable(penalty):
        return penalty(tau2)
    w = 1 / (var + tau2)
    mean = -np.log(np.linalg.svd(x * np.sqrt(w)[:, None], compute_uv=False)).sum()
    return {"none": 0, "mean": mean, "median": mean - np.log(w @ w) / 6}[penalty]


def height(y, var, x, tau2, penalty, fixed=None):
    """The penalised profile log-likelihood, perhaps with the last coefficient `fixed`."""
    target, free = (y, x) if fixed is None else (y - fixed * x[:, -1], x[:, :-1])
    resid = target - free @ wls(target, var, free, tau2)[0] if free.size else target
    loglike = -0.5 * np.sum(np.log(2 * np.pi * (var + tau2)) + resid**2 / (var + tau2))
    return loglike + penalty_value(var, x, tau2, penalty)


def maximum(y, var, x, penalty, fixed=None, points=300):
    """tau2 and the height at the highest point of a dense grid, polished."""
    reach = (
        np.ptp(y) ** 2
        + var.max()
        + (0 if fixed is None else (abs(fixed) * abs(x).max() + abs(y).max()) ** 2)
    )
    grid = np.append(0, np.geomspace(var.min() * 1e-4, reach * 1e3, points))
    with np.errstate(divide="ignore"):
        heights = [height(y, var, x, t, penalty, fixed) for t in grid]
    j = int(np.argmax(heights))
    low, high = grid[max(j - 1, 0)], grid[min(j + 1, points)]
    best = optimize.minimize_scalar(
        lambda t: -height(y, var, x, t, penalty, fixed),
        bounds=(low, high),
        method="bounded",
        options={"xatol": 1e-12 * high},
    )
    return (best.x, -best.fun) if -best.fun > heights[j] + 1e-13 else (grid[j], heights[j])


def simulate(seed, k, p=1, orders=2.0, outliers=0, tau2=None):
    """Effects, variances that span `orders` of magnitude, and a design."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(k), rng.normal(size=(k, p - 1))])
    var = 10 ** rng.uniform(-orders, 0, k)
    tau2 = rng.choice([0, 10 ** rng.uniform(-orders - 1, 1)]) if tau2 is None else tau2
    y = rng.normal(0.3 * x.sum(axis=1), np.sqrt(var + tau2))
    loosest = np.argsort(var)[::-1][:outliers]
    y[loosest] += (
        rng.choice([-1, 1], len(loosest)) * rng.uniform(3, 12, len(loosest)) * np.sqrt(var[loosest])
    )
    return y, var, x


@st.composite
def datasets(draw, orders=(0.5, 2, 4, 10), spare=1):
    p = draw(st.integers(1, 3))
    return simulate(
        draw(st.integers(0, 2**32)),
        p + draw(st.integers(spare, 12)),
        p,
        draw(st.sampled_from(orders)),
        draw(st.integers(0, 2)),
    )


def gradient(function, at, steps):
    """Fourth-order central differences."""
    columns = []
    for step in np.diag(steps):
        a, b, c, d = (np.asarray(function(at + k * step)) for k in (-2, -1, 1, 2))
        columns.append((8 * (c - b) - (d - a)) / (12 * step.sum()))
    return np.array(columns)
