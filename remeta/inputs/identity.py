"""What a label says: which study a row is of, which of its arms, and at what time."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_UNIT = r"(?:[mµμk]?g|mcg|ml|iu|units?)\b"
_YEAR = rf"(?<!\d)(?<!\d\.)(?:19|20)\d\d(?!\d|\s?{_UNIT})"
# A letter that touches the year, as in "Lee 2020a", makes another study.
_DATED = re.compile(
    rf".*?[^\W\d].*?(?P<year>{_YEAR}(?:\W{{1,3}}{_YEAR})*(?:[a-z](?![^\W\d_]))?)\)?",
    re.IGNORECASE,
)
_SPAN = r"(?:hours?|hrs?|days?|weeks?|wks?|months?|mths?|mos?|years?|yrs?)"
_TIME = (
    rf"(?:[\d.]+|\b(?:one|two|three|four|five|six|nine|twelve))[ -]?{_SPAN}\b"
    rf"|\b(?:{_SPAN}|visit|time|wave) ?\d+|\b(?:short|medium|mid|intermediate|long)(?:er)?[ -]term"
    r"|\bfollow[ -]?up|\bpost[ -]?(?:test|treatment|intervention)|\bdischarge"
    r"|\bend of (?:the )?(?:treatment|intervention|study|trial)"
)
_TIME_POINT = re.compile(_TIME, re.IGNORECASE)
# With these, a span of time describes the participants or their treatment.
_NO_TIME_POINT = re.compile(
    r"[<>≤≥+]|\b(?:aged?|old|older|younger|under|over|gestation\w*|adults?|child\w*|infants?"
    r"|for|every|course|duration|regimen|dose)\b",
    re.IGNORECASE,
)
# Brackets that hold only digits are a reference, as in "Lee [12]".
_ARM = re.compile(
    rf"\s*[(\[](?![\d\s,]*[)\]])|[\W_]+(?:(?:arm|group|dose|low|high|medium)\b|[\d.,]+ ?{_UNIT}"
    rf"|{_TIME})",
    re.IGNORECASE,
)
_PART_OF_A_PAPER = re.compile(
    r"(?<![^\W_])(?:study|trial|experiment|exp|cohort|sample|site|centre|center|part|phase)"
    r"[\W_]*(?:\d+[a-z]?|[ivx]+|[a-z])\b\)?",
    re.IGNORECASE,
)
_OCCASION = re.compile(
    r"(?:primary )?(?:outcome|end ?point|analysis)s?"
    r"(?: (?:number|name|group|id|no|variable|var|measure|type|label|domain|scale))?"
    rf"|time(?: ?point| of \w+)?s?|timing|follow ?up(?: time| period)?|visit|wave|occasion"
    rf"|assessment|{_SPAN}"
)


@lru_cache(maxsize=4096)
def spelling_key(label: object) -> str:
    """Return what the spellings of one label have in common.

    >>> spelling_key("Lee et al., 2020") == spelling_key("lee2020")
    True
    """
    words = unicodedata.normalize("NFKC", str(label)).casefold()
    words = re.sub(r" \(merged\)$|\bet al\b", "", words)
    plain = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in words)
    return " ".join(re.findall(r"\d+|[^\d\s]+", plain)) or words


@lru_cache(maxsize=4096)
def study_in(label: str) -> str:
    """Return the start of a label that names the study, without an arm or a time after it.

    >>> [*map(study_in, ["Lee 2020 B", "Lee 2020b", "Lee 2020, study 2", "ACT (low dose)"])]
    ['Lee 2020', 'Lee 2020b', 'Lee 2020, study 2', 'ACT']
    """
    end = len(label)
    if dated := _DATED.match(label):
        end = dated.end()
    elif (arm := _ARM.search(label)) and spelling_key(label[: arm.start()]) not in (
        "",
        "study",
        "trial",
    ):
        end = arm.start()
    part = _PART_OF_A_PAPER.search(label, end)
    return label[: part.end() if part else end]


def study_key(label: str) -> str:
    """Return what the labels of all rows of one study have in common."""
    return spelling_key(study_in(label))


def paper_in(label: str) -> str:
    """Return the start of a label up to its year; all of one that has none."""
    dated = _DATED.match(label)
    return dated[0] if dated else label


def author_in(label: str) -> str:
    """Return the study in a label, without its year."""
    dated = _DATED.match(label)
    return label[: dated.start("year")] if dated else study_in(label)


def is_dated(label: str) -> bool:
    """Return whether a label has a year after its first word."""
    return _DATED.match(label) is not None


def with_year(label: str, year: str) -> str:
    """Return a label with the year from another column, unless it has one of its own."""
    if not label or not re.fullmatch(r"\d{4}[a-z]?", year) or is_dated(label):
        return label
    study = study_in(label)
    return f"{study} {year}{label[len(study) :]}"


def time_point_in(words: str) -> str:
    """Return the words in one spelling if they name a time of measurement, and else nothing."""
    is_time = _TIME_POINT.search(words) and not _NO_TIME_POINT.search(words)
    return spelling_key(words) if is_time else ""


def occasion_headers(headers: Iterable[str]) -> list[str]:
    """Return the headers that say which outcome or time point a row is of."""
    return [header for header in headers if _OCCASION.fullmatch(_without_unit(header))]


@lru_cache(maxsize=1024)
def _without_unit(header: str) -> str:
    words = spelling_key(re.sub(r"(?<=[a-z])(?=[A-Z])|\s*[(\[].*", " ", header))
    return re.sub(rf"(?: in)? {_SPAN}$", "", words)
