"""The law of a study's count given its true effect theta, and the table of measures."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from ....core.numerics.batches import blocks
from ....core.numerics.linalg import Array
from ....core.numerics.quintics import quintics
from ....exceptions import DataError
from ....messages import ForModels, Option

AnyLaw = TypeVar("AnyLaw", bound="Law")
# A sum over the support takes this many terms, at a stride of at most a standard deviation over
# the second number. Either leaves an error near 1e-10.
_TERMS = 48
_SD_PER_STRIDE = 1.8
_LARGEST_TABLE = 50_000_000
# Up to so many studies, with so many possible counts, are interpolated between these effects.
_MOST_INTERPOLATED = 300
_WIDEST = 3000
_KNOT_STEP = 0.08
_KNOTS = _KNOT_STEP * np.arange(-500, 501)
_STARTS = np.append(_KNOTS[0], _KNOTS)


class Terms(NamedTuple):
    """The log-likelihood, its slope (count less mean), and minus its curvature (the variance)."""

    loglike: Array
    slope: Array
    variance: Array


@dataclass(frozen=True)
class Law:
    """The distribution of (n, K, 1) counts, which lie from `least` to `most`."""

    count: Array
    least: Array
    most: Array

    def at(self, theta: Array) -> Terms:
        """Return the terms at (n, K, nodes) effects."""
        raise NotImplementedError

    def rough(self, added: Array | float = 0.5) -> tuple[Array, Array]:
        """Return each study's effect and its variance, with something added to every cell."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, theta: Array) -> Array:
        """Draw new counts with the margins of the one data set, for (n, K, 1) effects."""
        raise NotImplementedError

    @property
    def informative(self) -> Array:
        """Whether the margins leave the count free, (n, K)."""
        return (self.least < self.most)[:, :, 0]

    def take(self: AnyLaw, index: Array | tuple[slice, slice]) -> AnyLaw:
        per_study = (field.name for field in fields(self) if field.name not in ("table", "pieces"))
        return replace(self, **{name: getattr(self, name)[index] for name in per_study})


@dataclass(frozen=True)
class Binomial(Law):
    """Binomial counts out of `most`, with log odds theta + `offset`."""

    offset: Array

    def at(self, theta: Array) -> Terms:
        a = self.count
        b = self.most - self.count
        logit = theta + self.offset
        shared = np.log1p(np.exp(-np.abs(logit)))
        log_p = np.minimum(logit, 0) - shared
        log_q = np.minimum(-logit, 0) - shared
        p = np.exp(log_p)
        q = np.exp(log_q)
        ways = -np.log1p(a + b) - special.betaln(a + 1, b + 1)
        return Terms(a * log_p + b * log_q + ways, a * q - b * p, self.most * p * q)

    def rough(self, added: Array | float = 0.5) -> tuple[Array, Array]:
        a = self.count + added
        b = self.most - self.count + added
        return np.log(a / b) - self.offset, 1 / a + 1 / b

    def draw(self, rng: np.random.Generator, theta: Array) -> Array:
        return rng.binomial(self.most.astype(int), special.expit(theta + self.offset))


@dataclass(frozen=True)
class Poisson(Law):
    """Poisson counts with mean exp(theta + `offset`)."""

    offset: Array

    def at(self, theta: Array) -> Terms:
        log_mean = np.minimum(theta + self.offset, 200)
        mean = np.exp(log_mean)
        return Terms(
            self.count * log_mean - mean - special.gammaln(self.count + 1), self.count - mean, mean
        )

    def rough(self, added: Array | float = 0.5) -> tuple[Array, Array]:
        return np.log(self.count + added) - self.offset, 1 / (self.count + added)

    def draw(self, rng: np.random.Generator, theta: Array) -> Array:
        return rng.poisson(np.exp(np.minimum(theta + self.offset, 30)))


def expected_cell(n1: Array, n2: Array, events: Array, theta: Array | float) -> tuple[Array, Array]:
    """The first cell of the table with these margins and log odds ratio, and its rough variance."""
    ratio = np.exp(np.clip(theta, -60, 60))
    a = 1 - ratio
    b = n2 - events + ratio * (n1 + events)
    c = ratio * n1 * events
    root = np.sqrt(np.maximum(b * b + 4 * a * c, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        x = np.where(b > 0, 2 * c / (b + root), (root - b) / (2 * a))
        return x, 1 / (1 / np.abs([x, n1 - x, events - x, n2 - events + x])).sum(axis=0)


@dataclass(frozen=True)
class Hypergeometric(Law):
    """Fisher's noncentral hypergeometric distribution.

    Fisher's noncentral law. ``table[origin + x]`` is the log number of ways to get a count x.
    """

    n1: Array
    n2: Array
    events: Array
    origin: Array
    table: Array

    @classmethod
    def of(cls, events1: Array, n1: Array, events2: Array, n2: Array) -> Hypergeometric:
        events = events1 + events2
        least = np.maximum(events - n2, 0)
        most = np.minimum(events, n1)
        if (most - least).sum() > _LARGEST_TABLE:
            raise DataError(
                "These counts are too large for the exact model. The normal one is accurate for "
                "them: use ",
                ForModels("log_odds_ratio", Option("model", "random")),
                ".",
            )
        parts = []
        for size1, size2, total, low, high in zip(
            *(a.ravel() for a in (n1, n2, events, least, most)), strict=True
        ):
            # Ratios of neighbours keep digits that differences of log factorials would lose.
            x = np.arange(low, high)
            ratios = (size1 - x) * (total - x) / ((x + 1) * (size2 - total + x + 1))
            parts.append(np.concatenate([[0], np.log(ratios).cumsum(), [-np.inf]]))
        starts = np.cumsum([0, *map(len, parts[:-1])]).reshape(least.shape)
        return cls(events1, least, most, n1, n2, events, starts - least, np.concatenate(parts))

    def _window(self, theta: Array) -> tuple[Array, Array, Array]:
        """The counts that matter less the observed one, their log weights, and their stride."""
        width = int(min((self.most - self.least).max() + 1, _TERMS))
        first = self.least
        stride = np.ones(1)
        if width == _TERMS:
            mean, variance = expected_cell(self.n1, self.n2, self.events, theta)
            stride = np.maximum(np.floor(np.sqrt(np.nan_to_num(variance)) / _SD_PER_STRIDE), 1)
            centred = np.round(np.nan_to_num(mean)) - stride * (_TERMS // 2)
            first = np.maximum(np.minimum(centred, self.most - stride * (_TERMS - 1)), self.least)
        # One step past the support, the table holds -inf.
        x = np.minimum(first + stride * np.arange(width)[:, None, None, None], self.most + 1)
        ways = (
            self.table[(self.origin + x).astype(np.intp)]
            - self.table[(self.origin + self.count).astype(np.intp)]
        )
        gap = x - self.count
        return gap, ways + gap * theta, stride

    def at(self, theta: Array) -> Terms:
        gap, weights, stride = self._window(theta)
        top = weights.max(axis=0)
        weights = np.exp(np.subtract(weights, top, out=weights), out=weights)
        total = weights.sum(axis=0)
        mean = np.multiply(weights, gap, out=weights).sum(axis=0) / total
        square = np.multiply(weights, gap, out=weights).sum(axis=0) / total
        return Terms(-top - np.log(total * stride), -mean, np.maximum(square - mean**2, 0))

    def rough(self, added: Array | float = 0.5) -> tuple[Array, Array]:
        a = self.count
        c = self.events - self.count
        a, b, c, d = (cell + added for cell in (a, self.n1 - a, c, self.n2 - c))
        return np.log(a * d / (b * c)), 1 / a + 1 / b + 1 / c + 1 / d

    def draw(self, rng: np.random.Generator, theta: Array) -> Array:
        from scipy import stats

        counts = np.repeat(self.count, len(theta), axis=0)
        for j in np.flatnonzero(self.informative[0]):
            n1, n2, events = (int(a[0, j, 0]) for a in (self.n1, self.n2, self.events))
            odds = np.exp(theta[:, j].clip(-40, 40))
            counts[:, j] = stats.nchypergeom_fisher.rvs(n1 + n2, n1, events, odds, random_state=rng)
        return counts


@dataclass(frozen=True)
class Interpolated(Hypergeometric):
    """The hypergeometric likelihood to about ten digits and many times faster, by interpolation.

    A study's start in `pieces` is `first`. They depend on the margins alone, not on the count.
    """

    first: Array
    pieces: Array

    @classmethod
    def where_cheap(cls, events1: Array, n1: Array, events2: Array, n2: Array) -> Hypergeometric:
        exact = Hypergeometric.of(events1, n1, events2, n2)
        if exact.count.size > _MOST_INTERPOLATED or (exact.most - exact.least).max() > _WIDEST:
            return exact
        at_least = replace(exact, count=exact.least)
        theta = _KNOTS[None, None]
        terms = [
            at_least.take((slice(None), part)).at(theta) for part in blocks(exact.count.size, 4)
        ]
        loglike, slope, variance = np.concatenate(terms, axis=2)[:, 0]
        pieces = quintics(_KNOTS, loglike, slope, -variance)
        first = pieces.shape[-1] * np.arange(exact.count.size).reshape(exact.count.shape)
        return cls(**vars(exact), first=first, pieces=pieces.reshape(6, -1))

    def at(self, theta: Array) -> Terms:
        place = np.fmin(np.fmax((theta - _KNOTS[0]) / _KNOT_STEP + 1, 0), len(_KNOTS)).astype(
            np.intp
        )
        x = theta - _STARTS.take(place)
        place = place + self.first
        # Horner's rule, with both derivatives.
        value = self.pieces[4].take(place) + x * (slope := self.pieces[5].take(place))
        half_bend = np.zeros(place.shape)
        for coefficient in self.pieces[3::-1]:
            for total, term in (
                (half_bend, slope),
                (slope, value),
                (value, coefficient.take(place)),
            ):
                total *= x
                total += term
        gap = self.count - self.least
        ways = self.table[(self.origin + self.count).astype(np.intp)]
        return Terms(value + gap * theta + ways, slope + gap, np.maximum(-2 * half_bend, 0))


class MeasureOfCounts(NamedTuple):
    """A measure of the exact model: its name, its columns, and the distribution of its counts."""

    label: str
    columns: tuple[str, ...]
    law: Callable[..., Law]
    likelihood: str


MEASURES = {
    "or": MeasureOfCounts(
        "log odds ratio",
        ("events1", "n1", "events2", "n2"),
        Interpolated.where_cheap,
        "noncentral hypergeometric",
    ),
    # Rare events are nearly Poisson. For common ones this law overstates the variance.
    "rr": MeasureOfCounts(
        "log risk ratio",
        ("events1", "n1", "events2", "n2"),
        lambda a, n1, c, n2: Binomial(a, 0 * a, a + c, np.log(n1 / n2)),
        "conditional binomial",
    ),
    "irr": MeasureOfCounts(
        "log rate ratio",
        ("events1", "time1", "events2", "time2"),
        lambda a, time1, c, time2: Binomial(a, 0 * a, a + c, np.log(time1 / time2)),
        "conditional binomial",
    ),
    "logit": MeasureOfCounts(
        "log odds", ("events", "n"), lambda a, n: Binomial(a, 0 * a, n, 0 * a), "binomial"
    ),
    "log-rate": MeasureOfCounts(
        "log rate",
        ("events", "time"),
        lambda a, time: Poisson(a, 0 * a, a + np.inf, np.log(time)),
        "Poisson",
    ),
}
