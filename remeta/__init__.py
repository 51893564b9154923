"""Random-effects meta-analysis and meta-regression that stays accurate with few studies.

>>> import remeta
>>> data = remeta.datasets.load("meat")
>>> res = remeta.from_formula("logRR ~ type", data, var="sigma2").fit(penalty="median")
>>> res.conf_int(method="profile").loc["type[T.p]"].round(3).tolist()
[-0.048, 0.271]
"""

from ._lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
