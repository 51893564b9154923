"""What a header says that its column holds, whatever the spelling."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

MeaningName = Literal[
    "sd", "se", "variance", "median", "quartiles", "range", "percentage", "interval",
    "odds ratio", "risk ratio", "hazard ratio", "rate ratio", "logarithm",
    "treatment", "comparator", "study", "author", "year", "number",
]  # fmt: skip


class Meaning(NamedTuple):
    """The words and signs by which a header says what its column holds.

    Patterns for whole words of a header in plain small letters; `signs` match anywhere.
    """

    label: str
    words: str
    signs: str = ""
    # Abbreviations that are also common words. They count in capitals, or standing alone.
    capitals: str = ""


_STANDARD = r"(?:st|std|stand|standard)"
_INTERVAL = r"ci|cis|cri|ic|ki|bi|ди|lcl|ucl|lci|uci|conf|confidence|credible|confian[cz][ae]"
# fmt: off
MEANINGS: dict[MeaningName, Meaning] = {
    "sd": Meaning("standard deviations",
                  rf"sd[cet]?|sds|{_STANDARD} ?(?:dev|deviations?)|std(?! ?(?:err|mean|diff))"
                  r"|ecart type|standardabweichung|desviacion (?:estandar|tipica)|desvio padrao"
                  r"|deviazione standard|standaard(?:deviatie|afwijking)|standardavvik(?:else)?"
                  r"|odchylenie standardowe|standart sapma|стандартное отклонение",
                  "标准差|標準差|標準偏差|표준 ?편차", "DE DT DP DS"),
    "se": Meaning("standard errors",
                  rf"se|sem|sei|ses|sete|se(?:log|ln)\w*|{_STANDARD} ?(?:err|errors?)"
                  r"|erreur (?:type|standard)|standardfehler|error (?:estandar|tipico)"
                  r"|erro padrao|errore standard"
                  r"|standaardfout|medelfel|standardfe[ij]l|bład standardowy|standart hata"
                  r"|стандартная ошибка|ошибка среднего",
                  "标准误|標準誤|표준 ?오차", "EE EEM EP EPM ESM"),
    "variance": Meaning("variances", r"var|vi|variances?|varianz|varianza|variancia|дисперсия",
                        "方差|分散"),
    "median": Meaning("medians", r"median[aes]?|mediaan|mdn|medyan|медиана", "中位|中央値|중앙값"),
    "quartiles": Meaning("quartiles",
                         r"iqr|iqa|q [13]|p [27]5|[27]5 th|(?:inter ?)?[qc]uartil\w*|квартил\w*",
                         "四分位|사분위", "RIC RIQ EIQ"),
    "range": Meaning("ranges",
                     r"(?<!quartile )range|min max|minimum|maximum|spannweite|etendue"
                     r"|rango(?! inter)|размах"),
    "percentage": Meaning("percentages",
                          r"%|pct|perc|per ?cent(?:ages?)?|prozent|pourcentage|porcenta(?:je|gem)"
                          r"|percentuale|procent|процент", "百分"),
    "interval": Meaning("confidence intervals", rf"{_INTERVAL}|konfidenzintervall", "置信|信頼"),
    "odds ratio": Meaning("odds ratios", r"odds ?ratios?|aor", "オッズ比|比值比", "OR"),
    "risk ratio": Meaning("risk ratios",
                          r"a?rr|risk ?ratios?|relative ?risks?|risque relatif|riesgo relativo"
                          r"|risco relativo|rischio relativo|relatives risiko"),
    "hazard ratio": Meaning("hazard ratios", r"[as]?hr|hazard ?ratios?", "ハザード比"),
    "rate ratio": Meaning("rate ratios", r"irr|rate ?ratios?"),
    "logarithm": Meaning("logarithms", r"(?:log|ln)(?:or|rr|hr|irr|arithm)?"),
    "treatment": Meaning("treatments",
                         r"treat|treatments?|trt|interventions?|drug|comparison|behandlung"
                         r"|traitement|tratamiento|tratamento|trattamento"),
    "comparator": Meaning("comparators",
                          r"comparators?|control|kontrolle|comparateur|comparador|controle"),
    "study": Meaning("studies",
                     r"study|studies|studlab|slab|trial|studie|etude|estudio|estudo|studio"
                     r"|исследование", "研究"),
    "author": Meaning("authors", r"authors?|autor|autore|auteur|автор", "作者|著者"),
    "year": Meaning("years", r"year|jahr|annee|ano|anno|jaar|год"),
    "number": Meaning("running numbers", r"id|no|nr|num|number|index|row|obs|record|ref|source"),
}
# fmt: on
RATIOS: tuple[MeaningName, ...] = ("odds ratio", "risk ratio", "hazard ratio", "rate ratio")
_LEVEL = r"(?<![\d.])([5-9]\d(?:\.\d+)?)(?![\d.])"
_LIMIT = rf"(?:{_INTERVAL}|konfidenzintervall|lower|upper|low|high|lb|ub|ll|ul|lo|hi)"
_STATED_LEVEL = re.compile(
    rf"{_LEVEL}(?: %)? (?:{_LIMIT}\b|置信|信頼)|\b{_LIMIT}(?: a| al| de| del| at)? {_LEVEL}(?: %)?"
)
# Words that may stand beside the name of a study or a treatment, as in "Study ID".
_OF_NAMES = {
    "name",
    "names",
    "id",
    "label",
    "first",
    "or",
    "and",
    "subgroup",
    "year",
    "arm",
    "group",
    "type",
    "s",
}


def _words(header: str) -> str:
    """Return a header with a space between words, and no accents or points in abbreviations."""
    decomposed = unicodedata.normalize("NFKD", header)
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", decomposed))
    text = re.sub(
        r"\b(?:[^\W\d_]\. ?){1,3}[^\W\d_]\b",
        lambda m: re.sub("[. ]", "", m[0]),
        text.replace("_", " "),
    )
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return " ".join(re.findall(r"\d+(?:\.\d+)?|[^\W\d]+|%", re.sub(r"(?<=\d),(?=\d)", ".", text)))


@lru_cache(maxsize=4096)
def meanings_of(header: str) -> frozenset[MeaningName]:
    """Return every meaning that a header's words have.

    >>> sorted(meanings_of("drugMean (s.e.)")), sorted(meanings_of("HR [90% CI]"))
    (['se', 'treatment'], ['hazard ratio', 'interval'])
    """
    words = _words(header)
    # The per-cent sign of a confidence level does not make its column percentages.
    small = _STATED_LEVEL.sub(lambda match: match[0].replace("%", ""), words.casefold())
    return frozenset(name for name, row in MEANINGS.items() if _says(row, words, small))


def _says(row: Meaning, words: str, small: str) -> bool:
    if re.search(rf"(?<!\S)(?:{row.words})(?!\S)", small) or (
        row.signs and re.search(row.signs, small)
    ):
        return True
    capitals = set(row.capitals.split())
    alone = re.sub(rf"\b(?:{_INTERVAL}|adj|adjusted|crude)\b|[\d.]", "", small).strip()
    return bool(capitals & {*words.split(), alone.upper()})


def level_of(header: str) -> float | None:
    """Return the confidence level that a header states, as a percentage."""
    match = _STATED_LEVEL.search(_words(header).casefold())
    return float(match[1] or match[2]) if match else None


def ratio_of(header: str) -> MeaningName | None:
    """Return the kind of ratio that a header names, also as a logarithm."""
    said = meanings_of(re.sub(r"(?i)\b(?:log|ln)(?=[a-z])", "", header))
    kinds = [name for name in RATIOS if name in said]
    return kinds[0] if len(kinds) == 1 else None


def naming(headers: Iterable[str], meaning: MeaningName) -> list[str]:
    """Return the headers that say this and little else: "Study ID", but not "Study design"."""
    return [header for header in headers if _says_only(header, meaning)]


@lru_cache(1024)
def _says_only(header: str, meaning: MeaningName) -> bool:
    words = [w for w in _words(header).casefold().split() if not re.fullmatch(r"[\dab]", w)]
    telling = [word for word in words if word not in _OF_NAMES] or words
    return bool(telling) and all(meaning in meanings_of(word) for word in telling)


def label_header(headers: Collection[str]) -> str | None:
    """Return the column that names the studies, if a header says so."""
    return next(iter([*naming(headers, "study"), *naming(headers, "author")]), None)
