"""
A prior for tau
===============

Three studies say little about how much the true effects differ.
"""

from scipy import stats

import remeta

res = remeta.from_formula("logRR ~ 1", remeta.datasets.load("meat")[:3], var="sigma2").fit()
figure = remeta.plot_posterior(res.posterior(tau_prior=stats.halfnorm(scale=0.5)))
