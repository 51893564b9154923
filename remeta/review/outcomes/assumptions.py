"""The sensitivity analyses for the values that were assumed, borrowed or estimated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...choices import Step
from ...core.numerics.linalg import Array
from ...messages import Message
from ...sheets.sheet import Sheet
from ..plans.plan import PlannedAnalysis
from ..plans.variants import variant

# The name of the analysis that leaves out the rows with any of some steps.
_WITHOUT: dict[str, tuple[Step, ...]] = {
    "Without borrowed standard deviations": ("borrowed",),
    "Without means estimated from medians": ("from median", "from five numbers"),
    "Without effects converted from another measure": ("from odds ratio", "from smd"),
}


def checks_of_assumptions(main: PlannedAnalysis) -> dict[str, PlannedAnalysis | Message]:
    """Return, by its name, an analysis for each kind of value that no trial's report settles."""
    return {
        name: replace(variant(main, {}), sheet=sheet)
        if len(sheet.data)
        else Message("That leaves no study.")
        for name, sheet in _other_sheets(main.rows())
    }


def _other_sheets(sheet: Sheet) -> Iterator[tuple[str, Sheet]]:
    data = sheet.row_data()

    def changed(name: str, values: Array) -> Sheet:
        other = sheet.row_data()
        other.put(name, data.has(name), values)
        return replace(sheet, columns=other.columns)

    if data.has("icc").any():
        yield "With the ICCs halved", changed("icc", data["icc"] / 2)
        yield "With the ICCs doubled", changed("icc", np.minimum(2 * data["icc"], 1))
    if data.has("crossover").any():
        correlation = data["crossover"]
        yield "With cross-over correlations of 0", changed("crossover", 0 * correlation)
        yield (
            "With cross-over correlations halfway to 1",
            changed("crossover", (1 + correlation) / 2),
        )
    for name, steps in _WITHOUT.items():
        if (rows := data.went_through(*steps)).any():
            yield name, sheet.take(~rows)
