"""A Cochrane download, whatever its format: its tables, and the settings of each analysis."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from ...exceptions import DataError
from ..grid import Grid
from ..workbooks import no_sheet

# The titles of a download's tables, which `sheet` chooses between.
DATA_ROWS = "Data rows"
RISK_OF_BIAS = "Risk of bias"
ACCURACY = "Accuracy"
STUDIES = "Studies"
FLOW = "Flow"
FLOW_COLUMNS = ("Box", "Text", "Leaving", "Leads to")

DataType: TypeAlias = Literal["counts", "means", "generic", "o-e", "text"]
Totals: TypeAlias = Literal["overall", "subgroups", "none"]


@dataclass(frozen=True)
class AnalysisSettings:
    """What a source states of one analysis. None or empty text stands for what it does not.

    Attributes
    ----------
    measure : str
        In the source's own words, such as "Std. Mean Difference".
    weighting : {"mh", "iv"} or None
        Mantel-Haenszel or inverse variance. Peto's method is the latter, on its own measure.
    tau2 : {"fixed", "dl", "reml"} or None
        A common effect, or the estimator of the between-study variance.
    printed : tuple of float or None
        The total with its confidence limits, as the review prints them.
    """

    name: str = ""
    comparison: str = ""
    data_type: DataType | None = None
    measure: str = ""
    weighting: Literal["mh", "iv"] | None = None
    tau2: Literal["fixed", "dl", "reml"] | None = None
    limits: Literal["wald", "knapp-hartung"] | None = None
    level: float | None = None
    totals: Totals | None = None
    tests_subgroups: bool = True
    swapped: bool | None = None
    arms: tuple[str, str] = ("", "")
    captions: tuple[str, str] = ("", "")
    printed: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Download:
    """A review as Cochrane hands it out.

    `tables` read a table by its title. `settings` go by an analysis's number, such as "1.2".
    """

    tables: Mapping[str, Callable[[], Grid]]
    settings: dict[str, AnalysisSettings]
    title: str = ""
    notes: list[str] = field(default_factory=list)

    def grid(self, sheet: str | int | None) -> Grid:
        """Return the table with this title or position; by default the data rows."""
        for position, (title, read) in enumerate(self.tables.items()):
            if sheet in (None, position) or str(sheet).strip().casefold() == title.casefold():
                return read()
        raise DataError(no_sheet(str(sheet), list(self.tables)))


def is_yes(cell: str) -> bool:
    """Return whether a setting is switched on, in any of RevMan's spellings."""
    return cell.strip().casefold() in ("yes", "y", "true", "1")
