"""
Rare events
===========

The exact model takes the counts themselves, and needs no continuity correction.
"""

import remeta

res = remeta.fit_file(
    remeta.datasets.load("catheters"),
    measure="or",
    model="exact",
    natural=True,
    labels="author",
    arms=("Coated", "Standard"),
)
figure = remeta.plot_forest(res)
