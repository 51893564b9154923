"""
A moderator
===========

The vaccine protects more at higher latitudes. The dashed lines predict a new trial.
"""

import remeta

res = remeta.fit_file(
    remeta.datasets.load("bcg"),
    "effect ~ ablat",
    measure="rr",
    events1="tpos",
    nonevents1="tneg",
    events2="cpos",
    nonevents2="cneg",
    natural=True,
)
figure = remeta.plot_bubble(res)
