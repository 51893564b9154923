"""Random-effects meta-analysis and meta-regression that stays accurate with few studies.

>>> import remeta
>>> data = remeta.datasets.load("meat")
>>> res = remeta.from_formula("logRR ~ type", data, var="sigma2").fit(penalty="median")
>>> res.conf_int(method="profile").loc["type[T.p]"].round(3).tolist()
[-0.048, 0.271]
"""

import lazy_loader

# This registers the built-in families, and imports no numerical library.
from . import families as families

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# These resolve as attributes, but ``import *`` must not take such common words from a program.
_LAYERS = {"diagnostics", "exceptions", "inference", "models", "penalties"}
__all__ = [name for name in __all__ if name not in _LAYERS]
