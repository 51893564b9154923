"""Effects and their variances, from what studies report.

Every function takes arrays, Series or single numbers, and returns a DataFrame with the columns
``effect`` and ``var`` (and ``df`` where the variance has degrees of freedom). Series are matched
by their index, which the result keeps. A missing input gives a missing result. Two groups are
always compared as group 1 against group 2.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
