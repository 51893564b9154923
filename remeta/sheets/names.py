"""Match the names that a user types to a file's headers.

A header never becomes code: each column goes by the name that the user typed for it.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Collection
from functools import lru_cache

import patsy

from ..exceptions import DataError, listing
from ..messages import Words
from ..reading.table import NoColumnError

_TOKEN = re.compile(
    r"""`(?P<ticked>[^`]+)`|\bQ\((?P<q>['"])(?P<quoted>.*?)(?P=q)\)|'[^']*'|"[^"]*"
    |(?<![\w.])(?P<bare>[^\W\d]\w*)(?!\w|\s*(?:[(.]|=[^=]))""",
    re.VERBOSE,
)
_OPERATORS = {"and", "or", "not", "in", "is", "if", "else", "for", "True", "False", "None"}


@lru_cache(1024)
def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


@lru_cache(1024)
def identifier(name: str) -> str:
    """Return what a formula calls the column that was typed so."""
    name = re.sub(r"\W+", "_", name).strip("_")
    if not name.isidentifier():
        return f"_{name}"
    return f"{name}_" if keyword.iskeyword(name) else name


def find(name: str, headers: Collection[str]) -> str | None:
    """Return the header with this name, whatever its case, and with _ for spaces or signs."""
    for same in (str, _key, lambda text: _key(identifier(text))):
        matches = [header for header in headers if same(header) == same(name)]
        if len(matches) > 1:
            raise DataError(f"{name!r} could be any of {listing(matches)}. Type one exactly.")
        if matches:
            return matches[0]
    return None


def require(name: str, headers: Collection[str], what: Words) -> str:
    """Return the header with this name as `find` does, or raise that there is none."""
    if (header := find(name, headers)) is None:
        raise NoColumnError(name, headers, what)
    return header


def rewrite(formula: str, headers: Collection[str]) -> tuple[str, dict[str, str]]:
    """Return a formula in plain names, and the header behind each of them."""
    for header in sorted(headers, key=len, reverse=True):
        if re.fullmatch(r"\w+( \w+)+", header) and not _OPERATORS & set(header.split()):
            words = r"\s+".join(header.split())
            pattern = rf"""`[^`]*`|'[^']*'|"[^"]*"|(\b{words}\b)"""
            formula = re.sub(
                pattern, lambda m: f"`{m[1]}`" if m[1] else m[0], formula, flags=re.IGNORECASE
            )
    used: dict[str, str] = {}

    def replace(match: re.Match[str]) -> str:
        typed = match["ticked"] or match["quoted"] or match["bare"]
        provided = match["bare"] and (
            typed in patsy.builtins.__all__ or typed in ("int", "float", "str", "bool")
        )
        if not typed or typed in _OPERATORS or (provided and typed not in headers):
            return match[0]
        header = require(typed, headers, "the formula")
        name = identifier(typed)
        while used.setdefault(name, header) != header:
            name += "_"
        return name

    return _TOKEN.sub(replace, formula), used
