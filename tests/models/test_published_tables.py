"""Diagnostic accuracy and dose-response on the tables of mada, dosresmeta and other R packages.

Those tables may not be bundled, so these tests run only where they are at hand.
"""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, ROOT, close
from scipy import linalg, special

import remeta

EXTERNAL = ROOT.parent / "shared" / "data" / "external"
BRUTE_FORCE = json.loads((REFERENCE / "accuracy-by-brute-force.json").read_text())
ACCURACY = [*BRUTE_FORCE, "dementia", "smoking", "scheidler1997", "kearon1998", "schuetz2010"]

pytestmark = [
    pytest.mark.skipif(not EXTERNAL.is_dir(), reason="the R packages' tables may not be bundled"),
    pytest.mark.filterwarnings("ignore::remeta.DataWarning"),
]


def accuracy(name, penalty):
    data = pd.read_csv(EXTERNAL / "accuracy" / f"{name}.csv")
    return remeta.AccuracyMetaRegression.from_formula("~ 1", data).fit(penalty)


def fits_of(path, name):
    return json.loads((EXTERNAL / path).read_text())[name]


@pytest.mark.parametrize("penalty", ["ml", "reml"])
@pytest.mark.parametrize("name", BRUTE_FORCE)
def test_accuracy_against_brute_force(name, penalty):
    res, expected = accuracy(name, penalty), BRUTE_FORCE[name][penalty]
    close(res.params, [*expected["logits"], *expected["variances"], expected["rho"]], 0, 1e-3)
    close(special.logit(res.accuracy().iloc[:2, 1:]), expected["profile"], 0, 1e-3)


@pytest.mark.parametrize("name", ACCURACY)
def test_accuracy_against_the_approximations_of_lme4_and_mada(name):
    res = accuracy(name, "ml")
    laplace = fits_of("accuracy/glmer.json", name)["overall"]
    close(res.fe_params, laplace["coef"], 0, 0.006)
    close(res.bse[:2], np.diag(laplace["vcov"]) ** 0.5, 0.014)
    # Adding 0.5 for a zero pulls high values down.
    normal = fits_of("accuracy/mada.json", name)["reml_all"]
    shortfall = special.expit(accuracy(name, "reml").fe_params) - [normal["sens"], normal["spec"]]
    assert ((shortfall > -0.001) & (shortfall < 0.04)).all()


def doses(name, terms):
    data = pd.read_csv(EXTERNAL / "dose" / f"{name}.csv").rename(columns={"peryears": "n"})
    columns = {"study": "id", "se": "se", "cases": "cases", "n": "n", "design": "type"}
    return remeta.DoseResponseMetaRegression.from_formula(f"logrr ~ {terms}", data, **columns)


@pytest.mark.parametrize("penalty", ["ml", "reml"])
@pytest.mark.parametrize("name", ["alcohol_cvd", "coffee_mort", "alcohol_crc"])
def test_lines_and_splines_against_dosresmeta(name, penalty):
    theirs = fits_of("dose/dosresmeta.json", name)
    line = doses(name, "dose").fit(penalty)
    # dosresmeta stops its fitted counts early, which leaves 1.4e-6 in alcohol_crc.
    blocks = linalg.block_diag(*line.model.covariances.values())
    close(blocks, linalg.block_diag(*theirs["Slist"]["gl"]), 0, 2e-6)
    other = theirs["fits"][f"linear_2stage_{penalty}_gl"]
    close(line.fe_params, other["coef"], 0, 1e-6)
    close(line.bse[:1], np.ravel(other["vcov"]) ** 0.5, 0, 1e-6)

    spline = doses(name, f"rcs(dose, {theirs['knots']})").fit(penalty)
    other = theirs["fits"][f"rcs_1stage_{penalty}_gl"]
    sd = np.diag(other["Psi"]) ** 0.5
    rho = np.clip(other["Psi"][0][1] / sd.prod(), -1, 1)
    gain = spline.llf - spline.model.loglike([*other["coef"], *sd**2, rho])
    if (name, penalty) == ("coffee_mort", "reml"):
        # It reports convergence at a correlation of -1, below the peak.
        assert gain > 0.5
    else:
        assert gain > -1e-8
        close(spline.fe_params, other["coef"], 0, 1e-3)
