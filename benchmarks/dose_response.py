"""The evidence of docs/dose-response.md.

    python benchmarks/dose_response.py coverage [REPLICATES]
    python benchmarks/dose_response.py agreement FOLDER

The folder has dosresmeta's data sets as CSV files, and its fits of them in dosresmeta.json.
"""

import itertools
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import linalg, special

import remeta
from remeta.inputs.splines import RestrictedCubicSpline

MODEL = remeta.DoseResponseMetaRegression
KNOTS = [0, 2, 6]
DOSES = np.array([2.0, 6.0])
# The mean coefficients of the spline, and their covariance at a spread of 1.
MEAN = np.array([-0.1, 0.08])
PSI = np.array([[1, -0.7], [-0.7, 1]]) * np.outer([0.06, 0.06], [0.06, 0.06])


def basis(doses):
    spline = RestrictedCubicSpline()
    spline.knots = np.array(KNOTS, dtype=float)
    return spline.transform(doses)


def studies(rng, k, mean, psi):
    """Case-control studies of 2 to 6 doses, whose sizes differ twentyfold."""
    parts = []
    for study, coef in enumerate(rng.multivariate_normal(mean, psi, k)):
        count = rng.integers(2 + 2 * (study < 2), 7)
        dose = np.linspace(0, rng.uniform(4, 9), count) + rng.choice([0, 0.5])
        size = np.exp(rng.uniform(np.log(150), np.log(3000)))
        n = np.round(size * rng.uniform(0.5, 1.5, count)).astype(int)
        cases = rng.binomial(n, special.expit(-0.5 + basis(dose) @ coef)).clip(1, n - 1)
        logit, part = np.log(cases / (n - cases)), 1 / cases + 1 / (n - cases)
        se = np.append(np.nan, np.sqrt(part[1:] + part[0]))
        columns = {"dose": dose, "cases": cases, "n": n, "logrr": logit - logit[0], "se": se}
        parts.append(pd.DataFrame({"study": study, **columns}))
    return pd.concat(parts, ignore_index=True)


def model_of(terms, data):
    return MODEL.from_formula(
        f"logrr ~ {terms}", data, study="study", se="se", cases="cases", n="n", design="cc"
    )


def covers(is_line, k, spread, seed):
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    rng = np.random.default_rng(seed)
    used = np.array([1, not is_line])
    mean, psi = MEAN * used, PSI * spread**2 * np.outer(used, used)
    terms = "dose" if is_line else f"rcs(dose, {KNOTS})"
    res = model_of(terms, studies(rng, k, mean, psi)).fit()
    truth, rows = basis(DOSES) @ mean, basis(DOSES)[:, : 2 - is_line]
    found = {}
    # An interval covers exactly where its test accepts, which is quicker to ask.
    for method in ("wald", "profile"):
        tests = (res.test((row, value), method) for row, value in zip(rows, truth, strict=True))
        found[method] = [test.pvalue > 0.05 for test in tests]
    curve = res.curve(DOSES)
    found["default"] = (curve.ci_lower < truth) & (truth < curve.ci_upper)
    new = rng.multivariate_normal(mean, psi, 200) @ basis(DOSES).T
    found["prediction"] = ((curve.pi_lower.values < new) & (new < curve.pi_upper.values)).mean(0)
    widths = curve.ci_upper - curve.ci_lower
    found["width"] = widths / (
        2
        * 1.96
        * np.ravel(res.t_test(np.pad(rows, ((0, 0), (0, len(res.params) - rows.shape[1])))).sd)
    )
    if not is_line:
        tests = (res.test(([0, 1], mean[1]), method) for method in ("wald", None))
        found["bend, wald"], found["bend, default"] = ([t.pvalue > 0.05] * 2 for t in tests)
    return pd.DataFrame({name: np.array(values, dtype=float) for name, values in found.items()})


def coverage(reps=1000):
    """Print the coverage in % at the worse of two doses, and the median width over Wald's."""
    for j, design in enumerate(itertools.product([True, False], [4, 8, 20], [0.25, 1, 3])):
        found = pd.concat(Parallel(-1)(delayed(covers)(*design, (j, r)) for r in range(int(reps))))
        shares = 100 * found.drop(columns="width").groupby(level=0).mean().min()
        print(design, shares.round(1).to_dict(), f"width {found.width.median():.2f}", flush=True)


def build(folder, name, method, terms):
    data = pd.read_csv(Path(folder, f"{name}.csv")).rename(columns={"peryears": "n"})
    if name == "ari":
        return MODEL.from_arms(f"y ~ {terms}", data, study="id", measure=method)
    covariance = {"gl": "greenland-longnecker", "h": "hamling"}[method]
    columns = {"se": "se", "cases": "cases", "n": "n", "design": "type"}
    return MODEL.from_formula(
        f"logrr ~ {terms}", data, study="id", covariance=covariance, **columns
    )


def agreement(folder):
    """Print the largest differences, and our gain in log-likelihood at dosresmeta's variances."""
    theirs = json.loads(Path(folder, "dosresmeta.json").read_text())
    for name in ("alcohol_cvd", "coffee_mort", "alcohol_crc", "ari"):
        case = theirs[name]
        for method, blocks in case["Slist"].items():
            line = build(folder, name, method, "dose")
            spline = build(folder, name, method, f"rcs(dose, {case['knots']})")
            gap = linalg.block_diag(*line.covariances.values()) - linalg.block_diag(*blocks)
            print(name, method, f"covariances {np.abs(gap).max():.1e}")
            for kind, model in (("linear_2stage", line), ("rcs_1stage", spline)):
                for how in ("reml", "ml", "fixed"):
                    other = case["fits"][f"{kind}_{how}_{method}"]
                    res = model.fit_fixed() if how == "fixed" else model.fit(how)
                    coef = np.atleast_1d(other["coef"])
                    se = np.sqrt(np.diag(other["vcov"]))
                    gaps = np.abs([res.fe_params - coef, res.bse[: len(se)] - se]).max(axis=1)
                    said = f"  {kind} {how}: coefficients {gaps[0]:.1e}, errors {gaps[1]:.1e}"
                    if how != "fixed":
                        sd = np.sqrt(np.diag(other["Psi"]))
                        rho = (np.array(other["Psi"]) / np.outer(sd, sd))[0, 1:].clip(-1, 1)
                        gain = res.llf - res.model.loglike([*coef, *sd**2, *rho])
                        said += f", gain {gain:.1e}, converged there: {other['converged']}"
                    print(said)


if __name__ == "__main__":
    {"coverage": coverage, "agreement": agreement}[sys.argv[1]](*sys.argv[2:])
