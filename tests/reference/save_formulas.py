"""Write results whose formulas use the caller's names. It was run with release 0.1."""

from pathlib import Path

import pandas as pd
from patsy import bs, center  # noqa: F401

import remeta

bcg = remeta.datasets.load("bcg")
arms = bcg.tpos, bcg.tpos + bcg.tneg, bcg.cpos, bcg.cpos + bcg.cneg
bcg = bcg.assign(**remeta.effect_sizes.log_risk_ratio(*arms))
order, knots = pd.Index(["systematic", "alternate", "random"]), pd.Series([30.0])
FORMULAS = {
    "center": "center(ablat) + bs(year, df=3)",
    "levels": "C(alloc, levels=order) * ablat",
    "levels-sum": "C(alloc, Sum, levels=order)",
    "levels-poly": "C(alloc, Poly, levels=order)",
    "knots": "bs(ablat, knots=knots, degree=1)",
}
if __name__ == "__main__":
    folder = Path(__file__).with_name("formulas-format-1")
    folder.mkdir()
    for name, terms in FORMULAS.items():
        remeta.from_formula(f"effect ~ {terms}", bcg, var="var").fit().save(
            folder / f"{name}.pickle"
        )
