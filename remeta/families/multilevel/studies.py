"""Which grouping of a multilevel model is the study, whatever the order of its terms."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from ...core.groupings import is_within
from ...core.numerics.linalg import Array

# In order of preference.
_WORDS = ("stud(?:y|ies)", "paper|article|publication|ref(?:erence)?|citation|author", "trial")


def _rank_of_name(name: str) -> int:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]", " ", name).casefold()
    matches = (re.fullmatch(rf"(?:{word}) ?(?:id|no|number|name)?", words) for word in _WORDS)
    return next((rank for rank, match in enumerate(matches) if match), len(_WORDS))


def likeliest_study(codes: Mapping[str, Array], correlated: Collection[str] = ()) -> str | None:
    """Return the grouping to take for the study; None if each has a group for every row.

    One that is called a study or a paper comes first, and one whose groups are `correlated`, as
    species are, comes last. Among the rest, it is the finest that lies within no other.
    """
    counts = {name: int(groups.max()) + 1 for name, groups in codes.items()}
    names = [name for name in codes if counts[name] < len(codes[name])]
    names = [name for name in names if name not in correlated] or names

    def preference(name: str) -> tuple[int, bool, int, str]:
        outer = (other for other in names if counts[other] < counts[name])
        is_inner = any(is_within(codes[name], codes[other]) for other in outer)
        return _rank_of_name(name), is_inner, -counts[name], name

    return min(names, key=preference, default=None)
