"""Answer the keywords of statsmodels, metafor and other models with what to use instead."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import ParamSpec, TypeVar

from ..exceptions import DataError

P = ParamSpec("P")
R = TypeVar("R")
_T = "Choose it after fitting: summary(method='t'), or method='knapp-hartung'."
_ADVICE = {
    "reml": "Use fit(penalty='reml'), which is the default, or fit(penalty='ml').",
    "use_t": _T,
    "test": _T,
    "method_re": "Use fit_moments('dl') or fit_moments('pm').",
    "groups": "Use cov_type='cluster' with cov_kwds={'groups': ...}.",
}


class KeywordError(DataError, TypeError):
    """A keyword that belongs to another library, or that no function of ours has."""


def explaining(advice: Mapping[str, str]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Return a decorator that refuses these keywords, each with its advice."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @functools.wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> R:
            for name in advice.keys() & kwargs.keys():
                raise KeywordError(
                    f"{function.__name__}() has no argument {name!r}. {advice[name]}"
                )
            return function(*args, **kwargs)

        return checked

    return decorate


def explains_keywords(fit: Callable[P, R]) -> Callable[P, R]:
    """Make a fitting method answer other libraries' keywords with what to use instead."""
    return explaining(_ADVICE)(fit)
