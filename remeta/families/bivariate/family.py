"""The declaration of the bivariate-likelihood model."""

from __future__ import annotations

from ...family import Family, SheetRules, deferred
from .options import BivariateOptions

BIVARIATE = Family(
    name="bivariate",
    kind="bivariate",
    summary="the joint likelihood of the effects and their estimated variances",
    model=deferred(__package__, "model.BivariateLikelihoodMetaRegression"),
    options=BivariateOptions,
    abilities=frozenset({"moderators", "tau2", "study effects", "likelihood"}),
    sheet=SheetRules(columns=("var", "se", "df", "eta"), implied=("df",)),
    simulated_fits={
        "bivariate": deferred(__package__, "simulated.as_published"),
        "bivariate-jacobian": deferred(__package__, "simulated.with_jacobian"),
    },
)
