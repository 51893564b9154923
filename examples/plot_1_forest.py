"""
From counts to a forest plot
============================

The fit knows its measure, arms and labels, so the plot needs nothing else.
"""

import remeta

bcg = remeta.datasets.load("bcg")
bcg["trial"] = bcg.author + " " + bcg.year.astype(str)
res = remeta.fit_file(
    bcg,
    measure="rr",
    events1="tpos",
    nonevents1="tneg",
    events2="cpos",
    nonevents2="cneg",
    penalty="median",
    natural=True,
    labels="trial",
    order="year",
    arms=("Vaccine", "Control"),
    favours=("vaccine", "control"),
)
figure = remeta.plot_forest(res)
