"""
An orchard plot
===============

Schools before and since 1990, with the mean of each period and both of its intervals.
"""

import numpy as np

import remeta

schools = remeta.datasets.load("schools")
schools["period"] = np.where(schools["year"] < 1990, "Before 1990", "Since 1990")
res = remeta.from_formula("effect ~ period", schools, var="var", random="district/school").fit()
figure = remeta.plot_orchard(res, xlabel="Standardised mean difference")
