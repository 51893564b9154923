"""How strongly a row's label says that it is a total."""

from __future__ import annotations

import re
from enum import IntEnum

import numpy as np

from ..core.numerics.linalg import Array
from .cells import as_text


class Claim(IntEnum):
    """How strongly a label says that its row is a total: from a study's name to "Total"."""

    NONE = 0
    # As ENSEMBLE or SOMA: a total in some language, but written as trials' names are.
    ACRONYM = 1
    # As "Global result": it has a word of totals among others.
    HINT = 2
    # As "Total" or "Pooled HR", which an outcome or a trial may be called too.
    PLAIN = 3
    # As "Subtotal (95% CI)" or "Random effects model".
    CERTAIN = 4


_TOTAL = "tota(?:l|ls|le|li|al|les|ux|lt|is)"
# In lower case, and each starts with a plain letter, which makes the search five times as fast.
_CERTAIN = "|".join([
    *(f"{start}[- ]?{_TOTAL}" for start in ("grand", "sub", "sous", "sotto", "del")),
    *(f"{kind}[- ]effects?" for kind in ("random", "fixed", "common", "equal")),
    r"re model|fe model|ee model|heterogeneity(?=:)|test for (?:overall|subgroup)",
    r"prediction interval",
    r"gesamt(?:summe|effekt)?|insgesamt|zwischensumme|i alt|yhteensä|razem|ogółem|łącznie|celkem",
    r"spolu|összesen|ukupno|skupaj|toplam|genel toplam|ara toplam|σύνολο|итого?|всего|всього|разом",
    r"общо|[合总總小共][计計]|总和|합계|소계|총계|المجموع|الإجمالي|कुल|รวม|tổng cộng|jumlah",
])  # fmt: skip
_PLAIN = "|".join([
    _TOTAL, r"sums?|summe|overall|mean|average|pooled|combined|summary|all (?:studies|trials)",
    r"meta-?analysis|weighted (?:mean|average)|gepoolt\w*|合并|合併",
])  # fmt: skip
_HINT = "|".join([
    r"somme|ensemble|suma|somma|soma|summa|tổng|all|model|globale?|gesamt\w+|samlet|sammanvägd\w*",
    r"combin[aée]\w*|agrupad[oa]|conjunto|poolée?|complessiv[oa]|resumen|общ\w+|統合|全体|总体",
])  # fmt: skip
_ESTIMATE = (
    "events?|effects?|estimates?|model|sample|size|g[ée]n[ée]ral|geral|results?|analysis|data|es|or"
    "|rr|hr|irr|rd|w?md|smd|odds|risk|hazard|rate|ratio|relative|mean|difference|prevalence"
    "|proportion|correlation|random|fixed|effekt|of|for|all|studies|trials"
)
_METHOD = r"(?:d\+l|m-?h|i-?v|peto|reml|dl) "
# A remark may follow, in brackets or after a colon or a dash.
_REMARK = r"[*\]).]*(?: ?[(\[:,].*| [-–] .*| \d\d% ci)?"
_STARTS = re.compile(rf"\n([*\[( -]*(?:{_METHOD})?(?:{_CERTAIN}|{_PLAIN}|{_HINT})\b[^\n]*)")
_HOLDS = re.compile(rf"\b(?:{_CERTAIN}|{_PLAIN}|{_HINT})\b")
_STATISTICS = re.compile(r"\d\d ?% ?ci|\bi(?:²|\^?2\b|-squared)|τ|\btau")
_YEAR = re.compile(r"(?<![=\d.,])(?<!= )(?:19|20)\d\d(?!\d| (?:patients|participants))")
# In a longer table, only the start of a label is looked at.
_LONG = 5000


def claim_of(label: str) -> Claim:
    """Return how strongly one label claims to be a total. One with a year names a study."""
    small = label.lower()
    if not _HOLDS.search(small) or _YEAR.search(small):
        return Claim.NONE
    bare = small.lstrip("*[( -")
    if re.match(rf"(?:{_CERTAIN})\b", bare) or re.match(
        rf"{_METHOD}(?:{_CERTAIN}|{_PLAIN})\b", bare
    ):
        return Claim.CERTAIN
    if re.fullmatch(rf"(?:{_PLAIN})(?: (?:{_ESTIMATE}))*{_REMARK}", bare):
        return Claim.CERTAIN if _STATISTICS.search(bare) else Claim.PLAIN
    return Claim.ACRONYM if re.search(r"\b[A-Z]{4}", label) else Claim.HINT


def claims_of(cells: Array) -> Array:
    """Return how strongly each label of a column claims to be a total."""
    try:
        lines = "\n".join(cells)
    except TypeError:
        lines = "\n".join(map(as_text, cells))
    lines = f"\n{lines}".lower()
    suspects = set(
        _STARTS.findall(lines) if len(cells) > _LONG else filter(_HOLDS.search, lines.split("\n"))
    )
    if not suspects:
        return np.zeros(len(cells), dtype=np.int8)
    labels = map(as_text, cells)
    return np.array(
        [claim_of(label) if label.lower() in suspects else 0 for label in labels], dtype=np.int8
    )
