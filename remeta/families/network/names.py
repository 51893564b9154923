"""The names of a network's trials and treatments, as codes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import limits
from ...core.numerics.linalg import Array
from ...exceptions import DataError, listing, suggest
from ...inputs.columns import as_trials, refuse
from ...inputs.identity import spelling_key
from ...messages import Words


class CodedNames(NamedTuple):
    """A code for each row, and the name behind each code."""

    codes: Array
    names: pd.Index

    @property
    def labels(self) -> pd.Index:
        """The name in each row, for messages."""
        return as_trials(self.names[self.codes])


def as_name(value: object) -> str:
    """Return a treatment's name. A column with gaps holds the number 2 as 2.0."""
    return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value)


def _blank(column: pd.Series) -> Array:
    return (column.isna() | (column.astype(str).str.strip() == "")).to_numpy()


def lookalike_key(name: str) -> str:
    """Return what slips of the pen leave of a name. "1.5 mg" and "A+B" keep their signs."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    plain = "".join(c for c in plain if unicodedata.category(c) != "Cf").strip().rstrip(".,;:*†‡")
    return re.sub(r"\s|(?<=[^\W\d_])[-‐–_.](?=\s*[^\W\d_])", "", plain) or name


def _study_key(name: str) -> str:
    """Return the key by which names of trials look alike. Among numbers, every sign counts."""
    is_worded = re.search(r"[^\W\d_]{2}", name) and not re.search(r"[+-]\W*$", name)
    return spelling_key(name) if is_worded else lookalike_key(name)


def _refuse_lookalikes(names: Iterable[str], what: str, *keys: Callable[[str], str]) -> None:
    names = list(names)
    for key in keys:
        spellings: dict[str, list[str]] = {}
        for name in names:
            spellings.setdefault(key(name), []).append(name)
        if alike := [listing(variants) for variants in spellings.values() if len(variants) > 1]:
            raise DataError(
                f"These {what} differ only by case or spaces, or by punctuation: "
                f"{'; '.join(alike[:10])}. Spell each in one way, or give them clearly different "
                "names."
            )


def trials_of(column: pd.Series) -> CodedNames:
    """Code the trials in the order in which they first appear."""
    refuse(_blank(column), column.index, "The study is missing", "Name it in each of its rows.")
    codes, names = pd.factorize(column.to_numpy())
    _refuse_lookalikes(map(str, names), "studies", lookalike_key, _study_key)
    return CodedNames(codes, pd.Index(list(names), tupleize_cols=False))


def _alphabetical(name: str) -> list[str | int]:
    """Return a key for sorting in which numbers go by size, so that 5 mg comes before 10 mg."""
    return [int(p) if j % 2 else p for j, p in enumerate(re.split(r"(\d+)", name.casefold()))]


def sorted_names(names: Iterable[str]) -> list[str]:
    """Return names in the order of the alphabet."""
    return sorted(sorted(names), key=_alphabetical)


def refuse_lookalike_components(names: Iterable[str]) -> None:
    """Refuse components whose names differ only by a slip of the pen."""
    _refuse_lookalikes(names, "components", lookalike_key)


def treatments_of(column: pd.Series) -> CodedNames:
    """Code the treatments in the order of their categories, or else of the alphabet."""
    refuse(_blank(column), column.index, "The treatment is missing", "Fill it in.")
    codes, values = pd.factorize(column)
    given = np.array([as_name(value) for value in values], dtype=object)
    names = sorted_names(set(given))
    if isinstance(column.dtype, pd.CategoricalDtype):
        names = [name for name in map(as_name, column.cat.categories) if name in names]
    _refuse_lookalikes(names, "treatments", lookalike_key)
    index = pd.Index(names)
    return CodedNames(index.get_indexer(pd.Index(given))[codes], index)


def position_of(treatment: object, treatments: Sequence[str], what: Words) -> int:
    """Return the code of a treatment that a user names."""
    if (name := as_name(treatment)) not in treatments:
        raise DataError(
            f"There is no treatment {name!r} (for ",
            what,
            f").{suggest(name, treatments)} Use one of {listing(treatments, 30)}.",
        )
    return treatments.index(name)


def check_count_of(what: str, count: int, limit: str, remedy: str) -> None:
    """Refuse `what`, which has this count, if that is beyond the limit of this name."""
    if count > (most := getattr(limits, limit)):
        raise DataError(f"{what} is beyond the limit of {most} (remeta.limits.{limit}). {remedy}")


def check_reportable(treatments: Sequence[str]) -> None:
    """Refuse a report that nobody could read, and that would take long to write."""
    what = f"A report on {len(treatments)} treatments"
    check_count_of(what, len(treatments), "MAX_REPORTED_TREATMENTS", "Use the tables of the fit.")
