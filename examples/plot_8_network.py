"""
A network
=========

Ten treatments for diabetes: which trials compare them, and every comparison.
"""

import remeta

diabetes = remeta.datasets.load("diabetes")
res = remeta.NetworkMetaRegression.from_arms(
    diabetes, study="study", treatment="treatment", measure="md"
).fit(penalty="median")
graph = remeta.plot_network(res)
league = remeta.plot_league(res, better="lower")
