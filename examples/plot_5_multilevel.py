"""
Schools within districts
========================

A three-level model, with a row for each district.
"""

import remeta

schools = remeta.datasets.load("schools")
res = remeta.from_formula("effect ~ 1", schools, var="var", random="district/school").fit()
figure = remeta.plot_forest(res, aggregate=True, measure="Standardised mean difference")
