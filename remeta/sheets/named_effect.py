"""What a sheet's effects are, by the user's word, a header or the measure."""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

from ..effect_sizes.measures import MEASURES
from ..request import Request
from .sheet import Sheet

RiskMeasure: TypeAlias = Literal["hr", "rr", "or", "rd"]
_RISK_MEASURES: dict[str, RiskMeasure] = {
    "hazard ratio": "hr",
    "risk ratio": "rr",
    "odds ratio": "or",
    "risk difference": "rd",
}
_FROM_COUNTS: dict[str | None, RiskMeasure] = {"rr": "rr", "or": "or", "peto": "or", "rd": "rd"}


class NamedEffect(NamedTuple):
    """What a sheet's effects are. The `name` is in lower case, and empty if nothing says."""

    name: str
    is_logarithm: bool
    # The measure that turns a control risk into a treated one; None if there is no such.
    risk_measure: RiskMeasure | None

    @classmethod
    def of(cls, request: Request, sheet: Sheet) -> NamedEffect:
        """Read the option ``effect_name``, else the header of the estimates, else the measure."""
        measure = MEASURES[request.measure] if request.measure else None
        given = [name.casefold() for name in (request.effect_name, sheet.stated.ratio) if name]
        is_logarithm = request.exp or bool(sheet.stated.ratio) or bool(measure and measure.log)
        named = next((m for words, m in _RISK_MEASURES.items() if words in " ".join(given)), None)
        # Ratios that are pooled as they stand are no logarithms, and give no risks.
        if is_logarithm == (named == "rd"):
            named = None
        name = given[0] if given else measure.label.casefold() if measure else ""
        return cls(name, is_logarithm, _FROM_COUNTS.get(request.measure, named))
