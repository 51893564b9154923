"""
Which interval holds?
=====================

With five studies, simulation from the fitted model shows the usual intervals covering too little.
"""

import remeta

res = remeta.from_formula("y ~ 1", remeta.datasets.load("anesthesia"), var="sigma2").fit()
figure = remeta.plot_coverage(remeta.calibrate(res, reps=2000, seed=1, progress=False))
