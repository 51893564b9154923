"""Back-transforms, for ``transform=``. Ratios need only ``numpy.exp``."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special


def inverse_logit(effect: Any) -> Any:
    """Return the proportion with these log odds."""
    return special.expit(effect)


def inverse_arcsine(effect: Any) -> Any:
    """Return the proportion for `arcsine_proportion`. Values beyond its range give 0 or 1."""
    return np.sin(np.clip(effect, 0, np.pi / 2)) ** 2


def inverse_fisher_z(effect: Any) -> Any:
    """Return the correlation with this Fisher's z."""
    return np.tanh(effect)
