"""Penalties on the between-study variance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce, wraps
from types import FunctionType
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .choices import PenaltyName
from .exceptions import DataError
from .validation import check_variance, choose

Array = NDArray[Any]


class CandidateFit(Protocol):
    """The weighted fit that a penalty sees, at n candidate values of tau2.

    Attributes
    ----------
    tau2 : ndarray, shape (n,)
        The candidates.
    weights : ndarray, shape (studies, n)
        ``1 / (var + tau2)``, and 0 for a study that is left out.
    """

    @property
    def tau2(self) -> Array:
        """The candidate values of tau2, shape (n,)."""

    @property
    def weights(self) -> Array:
        """The weights ``1 / (var + tau2)``, shape (K, n)."""

    def weight_sum(self, power: int = 1) -> Array:
        """Return the sum of the weights to a power, shape (n,)."""

    def log_det(self) -> Array:
        """Return ``log det X'WX``, shape (n,)."""

    def log_det_slope(self) -> Array:
        """Return the first derivative of `log_det` in tau2."""

    def log_det_curvature(self) -> Array:
        """Return the second derivative of `log_det` in tau2."""

    def log_information(self) -> Array:
        """Return ``log sum(weights²)``, the logarithm of twice the information for tau2."""

    def log_information_slope(self) -> Array:
        """Return the first derivative of `log_information` in tau2."""

    def smallest_variance(self) -> Array:
        """Return the smallest within-study variance, which sets the scale of tau2."""

    def at(self, tau2: Array) -> CandidateFit:
        """Return the fit of the same studies at other candidate values of tau2."""


class PenaltyFacts(NamedTuple):
    """What is said of a penalty: its `label`, the paper to cite, its short `name`, and its `code`.

    `code` follows ``remeta.`` in a script. It is empty for a class of the user's.
    """

    label: str
    source: str
    name: str
    code: str


class Penalty:
    """A function of tau2 that is added to the log-likelihood.

    A subclass needs only `value`, which gives a number for each of ``fit.tau2``. It may be minus
    infinity at 0, or beyond a bound. `derivative` is taken numerically unless you supply it.
    Penalties add up: ``MeanBiasPenalty() + RidgePenalty(2)`` is a penalty too.

    Examples
    --------
    >>> import numpy as np
    >>> import remeta
    >>> class AwayFromZero(remeta.Penalty):
    ...     def value(self, fit):
    ...         return 0.5 * np.log(fit.tau2)
    >>> data = remeta.datasets.load("meat")
    >>> res = remeta.from_formula("logRR ~ type", data, var="sigma2").fit(AwayFromZero())
    >>> round(res.tau2, 4)
    0.0105
    """

    def __init_subclass__(cls) -> None:
        # A subclass that changes the value must not inherit the derivatives of another.
        if "value" in vars(cls):
            for name in ("derivative", "_curvature"):
                if name not in vars(cls):
                    setattr(cls, name, getattr(Penalty, name))
        if not cls.__module__.startswith(f"{__package__}."):
            for name in ("value", "derivative"):
                if isinstance(
                    method := vars(cls).get(name), FunctionType
                ) and method is not getattr(Penalty, name):
                    setattr(cls, name, _one_for_each(method))

    def __add__(self, other: Penalty) -> Penalty:
        if not isinstance(other, Penalty):
            return NotImplemented
        parts = (term.terms if isinstance(term, PenaltySum) else (term,) for term in (self, other))
        return PenaltySum(tuple(term for part in parts for term in part))

    def __radd__(self, other: int) -> Penalty:
        # The built-in sum starts from 0.
        return self if other == 0 else NotImplemented

    def _facts(self) -> PenaltyFacts:
        if (row := BUILT_IN.get(type(self))) is None:
            label = f"likelihood penalised by {type(self).__name__}"
            return PenaltyFacts(label, "", label, "")
        label = row.label.format(**vars(self))
        return PenaltyFacts(label, row.source, next(iter(row.names), label), repr(self))

    def value(self, fit: CandidateFit) -> Array:
        """Return the penalty at each of ``fit.tau2``.

        Parameters
        ----------
        fit : CandidateFit
            The weighted fit, with ``tau2`` (n,) and ``weights`` (studies, n).
        """
        raise NotImplementedError(f"{type(self).__name__} must define value(self, fit).")

    def derivative(self, fit: CandidateFit) -> Array:
        """Return the derivative of `value` in tau2."""
        return _differentiate(self.value, fit)

    def _curvature(self, fit: CandidateFit) -> Array:
        return _differentiate(self.derivative, fit)


PenaltyChoice: TypeAlias = PenaltyName | Penalty | None
Penalties: TypeAlias = PenaltyName | Penalty | Sequence[PenaltyChoice]


def _one_for_each(method: Callable[..., object]) -> Callable[..., Array]:
    """Wrap a user's `value` or `derivative` in a check that it has a number for each candidate."""

    @wraps(method)
    def checked(penalty: Penalty, fit: CandidateFit) -> Array:
        values = np.asarray(method(penalty, fit), dtype=float)
        shape = np.shape(fit.tau2)
        if values.shape == shape:
            return values
        if not values.ndim:
            # A constant holds for every candidate. A sum over them does not.
            if shape == (1,) or values == method(penalty, fit.at(2 * fit.tau2 + 1)):
                return np.full(shape, values)
        elif method.__name__ == "derivative" and values.shape == fit.log_det_slope().shape:
            return values
        raise DataError(
            f"{type(penalty).__name__}.{method.__name__} must return a number for each of "
            f"fit.tau2, in the shape {shape}, but its result has the shape {values.shape}. Do not "
            "sum over the candidates; to sum over the studies, use axis=0."
        )

    return checked


def _differentiate(function: Callable[[CandidateFit], Array], fit: CandidateFit) -> Array:
    # Steps in proportion to tau2 never cross 0, where a penalty may be singular.
    centre = np.where(fit.tau2 > 0, fit.tau2, 1e-7 * fit.smallest_variance())
    step = 1e-3 * centre
    values = [function(fit.at(centre + k * step)) for k in (-2, -1, 1, 2)]
    is_smooth = np.isfinite(values).all()
    values.insert(2, values[0] if is_smooth else function(fit.at(centre)))
    return stencil_slope(np.array(values), step)


@np.errstate(invalid="ignore")
def stencil_slope(values: Array, step: Array) -> Array:
    """Return the slope in the middle of five values. Beside a bound, it is from the finite side."""
    a, b, middle, c, d = values
    slope = (8 * (c - b) - (d - a)) / (12 * step)
    if np.isfinite(slope).all():
        return slope
    from_left = (a - 4 * b + 3 * middle) / (2 * step)
    from_right = (4 * c - d - 3 * middle) / (2 * step)
    return np.where(np.isfinite(slope), slope, np.where(np.isfinite(a), from_left, from_right))


@dataclass(frozen=True)
class PenaltySum(Penalty):
    """The sum of penalties, which ``penalty + penalty`` gives."""

    terms: tuple[Penalty, ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def _facts(self) -> PenaltyFacts:
        codes = [term._facts().code for term in self.terms]
        names = (code or type(term).__name__ for code, term in zip(codes, self.terms, strict=True))
        label = f"likelihood penalised by {' + '.join(names)}"
        return PenaltyFacts(label, "", label, " + remeta.".join(codes) if all(codes) else "")

    def value(self, fit: CandidateFit) -> Array:
        """Return the sum of the penalties."""
        return reduce(np.add, (term.value(fit) for term in self.terms))

    def derivative(self, fit: CandidateFit) -> Array:
        """Return the sum of their derivatives in tau2."""
        return reduce(np.add, (term.derivative(fit) for term in self.terms))

    def _curvature(self, fit: CandidateFit) -> Array:
        return reduce(np.add, (term._curvature(fit) for term in self.terms))


@dataclass(frozen=True)
class NoPenalty(Penalty):
    """Plain maximum likelihood. Its names are ``None``, ``"none"`` and ``"ml"``."""

    def value(self, fit: CandidateFit) -> Array:
        """Return zeros."""
        return np.zeros(fit.tau2.shape)

    derivative = _curvature = value


@dataclass(frozen=True)
class MeanBiasPenalty(Penalty):
    r"""Reduce the mean bias of tau2, which gives REML. Its names are ``"mean"`` and ``"reml"``.

    .. math:: P(\tau^2) = -\tfrac12 \log\det X'WX

    References
    ----------
    Kosmidis, Guolo and Varin (2017). Biometrika 104, 489-496.
    """

    def value(self, fit: CandidateFit) -> Array:
        """Return the penalty."""
        return -0.5 * fit.log_det()

    def derivative(self, fit: CandidateFit) -> Array:
        """Return the penalty's derivative in tau2."""
        return -0.5 * fit.log_det_slope()

    def _curvature(self, fit: CandidateFit) -> Array:
        return -0.5 * fit.log_det_curvature()


@dataclass(frozen=True)
class MedianBiasPenalty(Penalty):
    r"""Make tau2 as likely too high as too low. Its name is ``"median"``.

    .. math:: P(\tau^2) = -\tfrac12 \log\det X'WX - \tfrac16 \log \sum w_i^2

    References
    ----------
    Kyriakou, Kosmidis and Sartori (2019). Statistical Methods in Medical Research 28, 1622-1636.
    """

    def value(self, fit: CandidateFit) -> Array:
        """Return the penalty."""
        return MeanBiasPenalty().value(fit) - fit.log_information() / 6

    def derivative(self, fit: CandidateFit) -> Array:
        """Return the penalty's derivative in tau2."""
        return MeanBiasPenalty().derivative(fit) - fit.log_information_slope() / 6

    def _curvature(self, fit: CandidateFit) -> Array:
        s2, s3, s4 = (fit.weight_sum(k) for k in (2, 3, 4))
        return MeanBiasPenalty()._curvature(fit) - s4 / s2 + 2 * (s3 / s2) ** 2 / 3


@dataclass(frozen=True)
class RidgePenalty(Penalty):
    r"""Shrink tau2 towards the common-effect model.

    .. math:: P(\tau^2) = -\lambda \tau^2 / 2

    Fits with this penalty use the sandwich covariance. ``fit(penalty="ridge")``
    chooses `lam` by cross-validation.

    Parameters
    ----------
    lam : float
        The strength, zero or more, in units of 1 / tau2.

    References
    ----------
    Wang, Lin, Thompson and Chu (2022). Statistics in Medicine 41, 500-516.
    """

    lam: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", check_variance("lam", self.lam))

    def value(self, fit: CandidateFit) -> Array:
        """Return the penalty."""
        return -0.5 * self.lam * fit.tau2

    def derivative(self, fit: CandidateFit) -> Array:
        """Return the penalty's derivative in tau2."""
        return np.full(fit.tau2.shape, -0.5 * self.lam)

    def _curvature(self, fit: CandidateFit) -> Array:
        return np.zeros(fit.tau2.shape)


class BuiltIn(NamedTuple):
    """A built-in penalty's names, label and source."""

    saved: str
    # The names that users type; the first is the one that results show.
    names: tuple[str, ...]
    # Formatted with the penalty's fields.
    label: str
    source: str
    # Whether `core.normal.search.ceiling` is proved to lie beyond the last peak.
    bounded: bool = False


# fmt: off
BUILT_IN: dict[type[Penalty], BuiltIn] = {
    NoPenalty: BuiltIn("none", ("ml", "none"), "maximum likelihood (ML)",
                       "Hardy and Thompson 1996", bounded=True),
    MeanBiasPenalty: BuiltIn("mean", ("reml", "mean"), "mean bias-reduced likelihood (REML)",
                             "Kosmidis et al. 2017", bounded=True),
    MedianBiasPenalty: BuiltIn("median", ("median",), "median bias-reduced likelihood",
                               "Kyriakou et al. 2019", bounded=True),
    RidgePenalty: BuiltIn("ridge", (), "ridge-penalised likelihood (lambda = {lam:.4g})",
                          "Wang et al. 2022", bounded=True),
}
# fmt: on
NAMED: dict[str, Penalty] = {name: kind() for kind, row in BUILT_IN.items() for name in row.names}


def describe(penalty: Penalty) -> PenaltyFacts:
    """Return what is said of a penalty."""
    return penalty._facts()


def has_ceiling(penalty: Penalty) -> bool:
    """Return whether `core.normal.search.ceiling` is proved to lie beyond its last peak."""
    return type(penalty) in BUILT_IN and BUILT_IN[type(penalty)].bounded


def as_penalty(penalty: object) -> Penalty:
    """Turn a name into its penalty."""
    if isinstance(penalty, Penalty):
        return penalty
    if isinstance(penalty, type) and issubclass(penalty, Penalty):
        raise DataError(f"Pass an instance of the penalty: {penalty.__name__}(...).")
    if isinstance(penalty, str) and penalty.lower() == "empirical":
        raise DataError(
            "An empirical prior needs its measure, as in penalty=remeta.empirical_prior('rr')."
        )
    if hasattr(penalty, "logpdf"):
        raise DataError("To use a distribution as a penalty, pass remeta.TauPrior(distribution).")
    name = choose("penalty", "none" if penalty is None else penalty, [*NAMED, "ridge"])
    if name == "ridge":
        raise DataError(
            "The ridge is tuned when fitting: call fit(penalty='ridge'), "
            "or give its strength as RidgePenalty(lam)."
        )
    return NAMED[name]
