"""Subgroups that hold the same people, such as time points, get subtotals and no total."""

from __future__ import annotations

from ...exceptions import listing
from ...messages import Message, Option
from ...request import Request
from ...sheets.conditions import read_conditions
from ...sheets.extraction.means import change_scores, must_be_apart
from ...sheets.sheet import Sheet
from ...sheets.trials import Trials
from .plan import Outcome, PlanTable

NO_TOTAL = "There is no total, because the subgroups share participants."
SCORES_APART = (
    "Change scores and final scores are pooled apart, because their standard deviations differ in "
    "kind."
)


def keys_by_kind_of_score(outcome: Outcome, outcome_keys: PlanTable) -> list[PlanTable]:
    """Return the keys of two outcomes, for final scores and for changes, if those must be apart."""
    sheet = outcome.main.sheet
    if not isinstance(sheet, Sheet) or not must_be_apart(sheet.row_data(), outcome.main.request):
        return []
    header = sheet.headers["change"]
    is_change = change_scores(sheet.row_data())
    return [
        outcome_keys
        | {"name": f"{outcome.name}: {kind} scores", "participants": False}
        | ({"heading": f"{outcome.keys.heading}: {kind} scores"} if outcome.keys.heading else {})
        | {
            "where": [
                *(outcome_keys.get("where") or []),
                *(f"{header}={cell}" for cell in dict.fromkeys(sheet.table.words(header)[rows])),
            ]
        }
        for kind, rows in (("final", ~is_change), ("change", is_change))
    ]


def why_no_total(outcome: Outcome) -> Message | None:
    """Return why a total would count people twice; None if it would not, or if one is wanted."""
    sheet = outcome.main.sheet
    request = outcome.main.request
    is_settled = outcome.keys.pool or outcome.keys.analysis or request.has_dependent_effects
    if is_settled or not isinstance(sheet, Sheet) or "by" not in sheet.columns:
        return None
    if "study effects" not in request.family.abilities or sheet.columns["by"].isna().any():
        return None
    if sheet.table.known or not (trials := Trials.of(sheet, request).in_several_subgroups):
        return None
    return Message(
        f"{outcome.name!r} has subtotals and no total, because its subgroups seem to hold the same "
        f"people of {listing(trials, 4)}. If they do not, give it ",
        Option("pool", "all"),
        " in the plan.",
    )


def keys_of_subtotals(outcome: Outcome, outcome_keys: PlanTable) -> list[PlanTable]:
    """Return the keys of an outcome for each subgroup, from the `outcome_keys` of the whole."""
    sheet = outcome.main.rows()
    header = sheet.headers["by"]
    written = outcome_keys.get("where") or []
    conditions = read_conditions(Request(where=written), sheet.table.columns)
    # Two conditions that a column equals something would mean either.
    where = [
        text for text, read in zip(written, conditions, strict=True) if read[:2] != (header, "=")
    ]
    levels = {level.casefold(): level for level in sheet.table.words(header)}
    return [
        outcome_keys
        | {"name": f"{outcome.name}: {level}", "subgroup": level}
        | ({"heading": f"{outcome.keys.heading}: {level}"} if outcome.keys.heading else {})
        | {"where": [*where, f"{header}={level}"], "by": False, "participants": False}
        for level in levels.values()
    ]
