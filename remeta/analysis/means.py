"""The options ``means``, ``at`` and ``average``."""

from __future__ import annotations

import re
from collections.abc import Mapping

from ..exceptions import DataError
from ..inference.base import Draws
from ..inputs.grid import columns_of, factors_of
from ..messages import Option
from ..request import Request
from ..results import means
from ..results.means_of_term import MarginalMeans
from ..results.protocols.fit import Fit
from ..sheets import names


def words_in(term: str) -> list[str]:
    """Return the columns that a term names, as they were typed."""
    return [
        word for part in re.split("[:*+,]", term) if (word := part.strip(" `")) not in ("", "1")
    ]


def requested(fit: Fit, request: Request) -> tuple[MarginalMeans, ...]:
    """Return the marginal means of each term that the request names."""
    if not request.means:
        return ()
    at = values_at(fit, request)
    draws = Draws(request.reps, request.seed)
    return tuple(
        MarginalMeans.of(fit, _columns(fit, term), at, request.average or "equal", draws)
        for term in request.means
    )


def _moderator(fit: Fit, typed: str) -> str:
    known = list(map(str, fit.studies.moderators))
    return names.find(typed, known) or names.find(names.identifier(typed), known) or typed


def _columns(fit: Fit, term: str) -> list[str]:
    if term in fit.studies.terms:
        return columns_of(fit.studies, term)
    return columns_of(fit.studies, [_moderator(fit, word) for word in words_in(term)])


def values_at(fit: Fit, request: Request) -> dict[str, object]:
    """Read each ``NAME=VALUE,VALUE``."""
    at: dict[str, list[object]] = {}
    for written in request.at or ():
        typed, sign, values = written.partition("=")
        if not sign:
            raise DataError(
                "Write it as in ", Option("at", "year=2000,2010"), f", not {written!r}."
            )
        (name,) = columns_of(fit.studies, [_moderator(fit, typed.strip())])
        levels: Mapping[str, object] = {}
        if name in factors_of(fit.studies):
            levels = {means.label_of(level): level for level in fit.studies.moderators[name]}
        for value in [values] if values in levels else map(str.strip, values.split(",")):
            at.setdefault(name, []).append(levels.get(value, value) if levels else _number(value))
    return dict(at)


def _number(value: str) -> float:
    try:
        return float(value)
    except ValueError:
        raise DataError(Option("at"), f" needs a number there, not {value!r}.") from None
