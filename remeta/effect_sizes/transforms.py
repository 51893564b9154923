"""Back-transforms, for ``transform=``. Ratios need only ``numpy.exp``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..choices import MeasureName
from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..validation import check_variance, choose
from .measures import MEASURES, Measure

Transform = Callable[[Any], Any]


def inverse_logit(effect: ArrayLike) -> Array:
    """Return the proportion with these log odds."""
    return special.expit(effect)


def inverse_arcsine(effect: ArrayLike) -> Array:
    """Return the proportion for `arcsine_proportion`. Values beyond its range give 0 or 1."""
    return np.sin(np.clip(effect, 0, np.pi / 2)) ** 2


def inverse_fisher_z(effect: ArrayLike) -> Array:
    """Return the correlation with this Fisher's z."""
    return np.tanh(effect)


def inverse_bonett(effect: ArrayLike) -> Array:
    """Return Cronbach's alpha from ``-log(1 - alpha)``."""
    return -np.expm1(np.negative(effect))


def inverse_freeman_tukey(effect: ArrayLike, n: float) -> Array:
    """Return the proportion for `freeman_tukey` in a sample of n, usually the harmonic mean."""
    edge = np.arcsin(np.sqrt(1 / (n + 1))) / 2
    double = 2 * np.clip(effect, edge, np.pi / 2 - edge)
    sine = np.sin(double)
    proportion = (
        1
        - np.sign(np.cos(double)) * np.sqrt(np.maximum(1 - (sine + (sine - 1 / sine) / n) ** 2, 0))
    ) / 2
    return np.clip(proportion, 0, 1)


def freeman_tukey_of(share: Array, n: float) -> Array:
    """Return the Freeman-Tukey transform of a proportion in a group of a given size."""
    return (
        np.arcsin(np.sqrt(share * n / (n + 1))) + np.arcsin(np.sqrt((share * n + 1) / (n + 1)))
    ) / 2


@dataclass(frozen=True, repr=False)
class NaturalScale:
    """The back-transform of a measure to the scale that readers know, for ``transform=``.

    Plots and reports also take their labels from it.

    Parameters
    ----------
    measure : str
        A name that ``--measure`` takes, such as ``"rr"`` or ``"logit"``.
    per : float
        For proportions, rates and their differences: 100 or 1000, say.
    n : float or array_like, optional
        For ``"ft"``: the studies' sizes, whose harmonic mean is used.

    Examples
    --------
    >>> float(NaturalScale("logit", per=100)(0.0))
    50.0
    """

    measure: MeasureName
    per: float = 1
    n: ArrayLike | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "measure", choose("measure", self.measure, MEASURES))
        if not check_variance("per", self.per) or (self.per != 1 and not self._row.countable):
            raise DataError(
                f"per must be positive, and is for proportions and rates, not the {self._row.name}."
            )
        if self._row.back == "inverse_freeman_tukey":
            if self.n is None:
                raise DataError("The way back from Freeman-Tukey needs n, the studies' sizes.")
            object.__setattr__(
                self, "n", float(1 / np.nanmean(1 / np.asarray(self.n, dtype=float)))
            )

    @property
    def _row(self) -> Measure:
        return MEASURES[self.measure]

    @property
    def label(self) -> str:
        """What the values are, such as "proportion per 1,000"."""
        return self.name + self.unit

    @property
    def name(self) -> str:
        """The name of the measure on this scale, such as "proportion"."""
        return self._row.name

    @property
    def unit(self) -> str:
        """What follows a value, such as " per 1,000"; empty if `per` is 1."""
        return "" if self.per == 1 else f" per {self.per:,.10g}"

    @property
    def has_null(self) -> bool:
        """Whether an effect of 0 means no effect."""
        return self._row.compares

    @property
    def is_ratio(self) -> bool:
        """Whether the measure is a ratio of two arms, which plots give a log axis."""
        return self._row.back == "exp" and self.has_null

    def __call__(self, effect: ArrayLike) -> Array:
        """Return the effects on this scale."""
        if self._row.back == "inverse_freeman_tukey":
            return self.per * inverse_freeman_tukey(effect, cast(float, self.n))
        return self.per * _BACK[self._row.back](effect)

    def __repr__(self) -> str:
        return f"NaturalScale({self.measure!r}, per={self.per!r}, n={self.n!r})"


_BACK: dict[str, Any] = {"": np.asarray, "exp": np.exp}
_BACK |= {f.__name__: f for f in (inverse_logit, inverse_arcsine, inverse_fisher_z, inverse_bonett)}


def natural_fits(transform: Transform | None, exog: ArrayLike) -> bool:
    """Return whether the coefficients of this design mean something under a transform."""
    if not isinstance(transform, NaturalScale) or transform.is_ratio or not transform._row.back:
        return True
    return bool(np.isin(exog, (0, 1)).all() and (np.sum(exog, axis=1) == 1).all())


def is_ratio(transform: Transform | None) -> bool:
    """Return whether a transform gives ratios."""
    return transform is np.exp or (isinstance(transform, NaturalScale) and transform.is_ratio)


def has_null(transform: Transform) -> bool:
    """Whether an effect of 0 means no effect under a transform, as it does not for a proportion."""
    if isinstance(transform, NaturalScale):
        return transform.has_null
    return transform not in (inverse_logit, inverse_arcsine, inverse_bonett)
