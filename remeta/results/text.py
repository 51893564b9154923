"""Numbers as text, and users' text made safe for each format."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..core.normal.moments import LABELS
from ..inference.table import METHODS

_MOST_DECIMALS = 12
_LEAST_PVALUE = 1e-300
_IN_PRINT = ContextVar("in print", default=False)
_LATEX = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # A bracket or star at the start of a row would be read as an option of the line break.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


class Number(str):
    """A number as it is shown, which still knows its `value`."""

    value: float

    def __new__(cls, shown: str, value: float = math.nan) -> Number:  # noqa: D102
        number = super().__new__(cls, shown)
        number.value = float(value)
        return number


def number(value: float, margin: float = math.nan) -> Number:
    """Format to four decimals, or to three digits where those would show too little or too much.

    A `margin` of error of 10 or more, or failing that a large value, takes decimals away.
    """
    if math.isnan(value):
        return Number("")
    if value == 0:
        return Number("0", 0)
    if not 0.01 <= abs(value) < 1e7:
        return significant(value)
    scale = margin if 0 < margin < math.inf else abs(value) / 10
    decimals = 4 if scale < 10 else max(3 - math.floor(math.log10(scale)), 0)
    return fixed(value, decimals)


def margin_of(estimate: float, lower: float, upper: float) -> float:
    """Return the distance to the nearer limit, or NaN if the estimate is infinite."""
    return min(estimate - lower, upper - estimate) if math.isfinite(estimate) else math.nan


def fixed(value: float, decimals: int) -> Number:
    """Format to so many decimals, with no minus on a zero."""
    shown = f"{value:.{decimals}f}"
    return Number(shown.removeprefix("-") if float(shown) == 0 else shown, value)


def formatted(value: float, spec: str) -> Number:
    """Format by a specification such as ``".1%"``; blank if the value is missing."""
    return Number("" if math.isnan(value) else format(value, spec), value)


def significant(value: float) -> Number:
    """Format to three significant digits, with no bare point, and no exponent below ten million."""
    shown = formatted(value, ".0f" if 99.95 <= abs(value) < 1e7 else "#.3g")
    return digits(value) if _IN_PRINT.get() and "e" in shown else shown


def digits(value: float, count: int = 3) -> Number:
    """Format to at most so many significant digits, and never with an exponent."""
    if "e" not in (shown := formatted(value, f".{count}g")):
        return shown
    if abs(value) >= 1:
        return Number(f"{float(shown):,.0f}", value)
    decimals = count - 1 - math.floor(math.log10(abs(value)))
    return fixed(value, decimals) if decimals <= _MOST_DECIMALS else Number("0.0000", value)


def decimals_for(width: float) -> int:
    """Return the decimals that show an interval of this width to two digits; 2 or more below 10."""
    if not 0 < width < math.inf:
        return 2
    return min(max(1 - math.floor(math.log10(width)), 2 if width < 10 else 0), 12)


@contextmanager
def in_print() -> Iterator[None]:
    """Write as journals ask within a block: p < 0.001, no exponents, and plots that fit a page."""
    token = _IN_PRINT.set(True)
    try:
        yield
    finally:
        _IN_PRINT.reset(token)


def is_in_print() -> bool:
    """Return whether the text and the figures that are being made are for a report."""
    return _IN_PRINT.get()


def pvalue(value: float) -> Number:
    """Format a p-value, so that it never reads as 0."""
    if _IN_PRINT.get():
        if value < 0.001:
            return Number("< 0.001", value)
        # Rounding must not hide on which side of 0.05 it lies.
        return formatted(value, ".4f" if 0.0495 <= value < 0.05 else ".3f")
    if value < _LEAST_PVALUE:
        return Number(f"<{_LEAST_PVALUE}", value)
    return formatted(value, ".4f" if value >= 0.001 else ".1e")


def equals_pvalue(value: float) -> str:
    """Format a p-value with its sign of equality, to follow "p "."""
    shown = pvalue(value) or "nan"
    return f"< {shown[1:].strip()}" if shown.startswith("<") else f"= {shown}"


def level(alpha: float) -> str:
    """Return the confidence level, as a percentage."""
    return f"{100 * (1 - alpha):.10g}%"


def limit_headings(alpha: float) -> list[str]:
    """Return the headings of the two limits: as statsmodels writes them, or in a report's words."""
    if _IN_PRINT.get():
        return [f"lower {level(alpha)} CI", f"upper {level(alpha)} CI"]
    return [f"[{alpha / 2:.6g}", f"{1 - alpha / 2:.10g}]"]


def estimator(name: str) -> str:
    """Return an estimator's short name, as a reader would expect it."""
    if name in ("ml", "reml", *LABELS):
        return name.upper()
    return {"fixed": "Common effect", "median": "Median penalty"}.get(name, sentence(name))


def analysis(estimator_name: str, method: str) -> str:
    """Return an estimator and a method in words, such as "REML, Wald"."""
    if METHODS[method].prediction is not None:
        # The posterior does not depend on the estimator, unless that is a prior.
        has_prior = estimator_name.startswith(("prior ", "empirical prior "))
        prior = estimator_name if has_prior else "reference prior"
        if _IN_PRINT.get() and prior.startswith("empirical"):
            # The methods of a report say which.
            prior = "empirical prior"
        return f"Random effects, Bayesian CI, {prior}"
    return f"{estimator(estimator_name)}, {METHODS[method].label}"


def sentence(words: str) -> str:
    """Start with a capital and leave the rest."""
    return words[:1].upper() + words[1:]


def within_sentence(words: str) -> str:
    """Start with a small letter, unless with a name."""
    return words if words.startswith("Mantel") else words[:1].lower() + words[1:]


def enumeration(items: Iterable[str]) -> str:
    """Join items for running text: a, b and c."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def count(number: float, one: str, many: str) -> str:
    """Return a number with its noun."""
    return f"{number:,.0f} {one if number == 1 else many}"


def latex(words: str) -> str:
    """Escape text so that LaTeX prints it as it stands."""
    return "".join(_LATEX.get(sign, sign) for sign in words)


def spreadsheet(cell: object) -> object:
    """Return a cell that a spreadsheet will not run as a formula."""
    if not isinstance(cell, str) or re.fullmatch(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)", cell):
        return cell
    return "'" + cell if re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def chi2(name: str, statistic: float, df: float, pvalue: float) -> str:
    """Format a chi-square test in one line."""
    return f"{name} = {statistic:.2f}, {df:.0f} df, p {equals_pvalue(pvalue)}"
