"""Answer the keywords of statsmodels and metafor with remeta's spelling."""

from __future__ import annotations

import functools
from collections.abc import Callable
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
    """A keyword from another library."""


def explains_keywords(fit: Callable[P, R]) -> Callable[P, R]:
    """Decorate a fitting method."""

    @functools.wraps(fit)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in _ADVICE.keys() & kwargs.keys():
            raise KeywordError(f"{fit.__name__}() has no argument {name!r}. {_ADVICE[name]}")
        return fit(*args, **kwargs)

    return checked
