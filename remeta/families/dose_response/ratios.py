"""The table of doses from reported ratios."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...exceptions import DataError, listing
from ...inference.base import quantile
from ...messages import ForModels, Message, Option, advice
from ...record import record
from ...validation import check_alpha
from . import covariance
from .rows import DoseRows, name_studies, of_whole_studies

DESIGNS = ("cc", "ci", "ir")
_SPELLINGS = {
    "cc": ("cc", "casecontrol", "nestedcasecontrol", "odds"),
    "ci": ("ci", "risk", "risks", "cumulativeincidence"),
    "ir": ("ir", "rate", "rates", "incidencerate", "personyears", "persontime"),
}
_METHODS = {"greenland-longnecker": covariance.greenland_longnecker, "hamling": covariance.hamling}
# A ratio that was rounded may lie so far outside its rounded limits.
_ROUNDING = 0.011


def design_code(cell: object) -> float:
    """Return the position in `DESIGNS` of a design as it is written; NaN if it is none."""
    word = "".join(filter(str.isalpha, str(cell).casefold()))
    return next((j for j, name in enumerate(DESIGNS) if word in _SPELLINGS[name]), np.nan)


def with_designs(rows: DoseRows, cells: pd.Series) -> DoseRows:
    """Add the code of each study's design."""
    codes = pd.Series([*map(design_code, cells)], dtype=float)
    unknown = (codes.isna() & cells.notna().to_numpy()).to_numpy()
    rows.refuse(
        unknown,
        f"The design {listing(dict.fromkeys(cells[unknown]), 3)} is not known",
        "Write cc for case-control, ci for risks among people, or ir for rates over person-time.",
    )
    return rows.adding(design=of_whole_studies(codes, rows.names, Option("design")).to_numpy())


def with_standard_errors(rows: DoseRows, ci_alpha: float) -> DoseRows:
    """Give the rows that have limits and no standard error the one that those imply."""
    blank = np.full(len(rows.names), np.nan)
    effect, se, lower, upper = (
        rows.columns.get(role, blank) for role in ("effect", "se", "lower", "upper")
    )
    rows.refuse(se < 0, Message(Option("se"), " is negative"), "Correct it.")
    used = np.isnan(se)
    of_ratios = "The limits are those of the ratio itself, and the response is its logarithm."
    rows.refuse(used & (lower <= 0), "A lower limit is not above 0", of_ratios)
    with np.errstate(all="ignore"):
        ratio = np.exp(effect)
        width = np.log(upper / lower)
    outside = (ratio < lower - _ROUNDING) | (ratio > upper + _ROUNDING) | (lower > upper)
    rows.refuse(used & outside, "A ratio is not between its limits", f"Correct it. {of_ratios}")
    se = np.where(used, width / (2 * quantile(check_alpha(ci_alpha) / 2)), se)
    kept = {role: column for role, column in rows.columns.items() if role not in ("lower", "upper")}
    return replace(rows, columns=kept | {"se": se})


def against_one_reference(rows: DoseRows) -> DoseRows:
    """Return the complete rows in order. A reference has no effect and no standard error."""
    effect, se = rows.columns["effect"], rows.columns["se"]
    rows.refuse(np.isinf(effect), "A ratio is not above 0", "Correct it.")
    is_reference = (np.nan_to_num(effect) == 0) & (np.nan_to_num(se) == 0)
    count = rows.total(is_reference)
    if ((effect == 1) & ~(se > 0) & (count == 0)).any():
        raise DataError(
            "A reference has an effect of 1, so these are ratios. ",
            ForModels(
                "Give their logarithms, as in np.log(rr) ~ dose.",
                Message("Name them with ", Option("estimate"), ", and not in the formula."),
            ),
        )
    rule = "That is the row with a ratio of 1, or none, and no standard error or limits."
    rows.refuse(count == 0, "There is no reference row", f"{rule} Add it.")
    rows.refuse(
        count > 1,
        "There is more than one reference row",
        Message(rule, " Complete the others, or tell two cohorts apart in ", Option("study"), "."),
    )
    rows.refuse(is_reference & np.isnan(rows.dose), "The reference has no dose", "Fill it in.")
    rows.refuse(~is_reference & (se == 0), "A standard error is 0", "Correct it, or its limits.")
    rows = rows.adding(effect=np.where(is_reference, 0, effect), se=np.where(is_reference, 0, se))
    rows = rows.without(np.isnan(rows.dose), "dose")
    rows = rows.without(np.isnan(rows.columns["effect"]), "ratio")
    rows = rows.without(np.isnan(rows.columns["se"]), "standard error or limits")
    rows = rows.in_order(rows.columns["se"] == 0)
    again = pd.MultiIndex.from_arrays([rows.study, rows.dose]).duplicated()
    if again.any():
        record(
            "caution",
            f"A dose has several rows in {name_studies(rows.names[again])}. They were taken for "
            "different people, against the same reference group.",
            advice(" Check that they are not two outcomes, or two models of one group."),
        )
    return rows


def covariances(rows: DoseRows, method: str, rho: float | None) -> tuple[list[Array], list[str]]:
    """Return each study's covariance, and sentences on what was assumed."""
    blank = np.full(len(rows.names), np.nan)
    effect, se, cases, sizes, design = (
        rows.columns.get(role, blank) for role in ("effect", "se", "cases", "n", "design")
    )
    _check_counts(rows, cases, sizes, design)
    # A single ratio needs no covariance.
    has_several = rows.total(np.ones(len(se))) > 2
    lacks_counts = has_several & (rows.total(np.isnan(cases + sizes)) > 0)
    rows.refuse(
        has_several & ~lacks_counts & np.isnan(design),
        Message(Option("design"), " is not given"),
        "Give cc for case-control, ci for risks among people, or ir for rates over person-time.",
    )
    said = _assumption(rows, lacks_counts, rho)
    blocks = []
    for own in rows.by_study():
        first, var = own[0], se[own] ** 2
        if lacks_counts[first] or not has_several[first]:
            shared = (rho or 0) * np.outer(se[own[1:]], se[own[1:]])
            blocks.append(covariance.with_common_covariance(var[1:], shared))
            continue
        kind = DESIGNS[int(design[first])]
        block = _METHODS[method](effect[own], var, cases[own], sizes[own], kind)
        if block is None:
            raise DataError(
                f"No table has the ratios and variances of {name_studies(rows.names[own])}. Check "
                "them, or use ",
                Option("covariance", "greenland-longnecker"),
                ".",
            )
        blocks.append(block)
    return blocks, said


def _check_counts(rows: DoseRows, cases: Array, sizes: Array, design: Array) -> None:
    is_of_people = design < DESIGNS.index("ir")
    rows.refuse(cases < 0, "A number of cases is negative", "Correct it.")
    rows.refuse(sizes <= 0, "A group's size is not above 0", "Correct it.")
    rows.refuse(rows.total(cases) == 0, "There are ratios, but no cases,", "Correct the counts.")
    rows.refuse(
        is_of_people & ((cases > sizes) | (rows.total(sizes - cases) == 0)),
        "The cases are more than their group's size, or are everyone,",
        Message("Correct them. ", Option("n"), " counts the cases and the others together."),
    )


def _assumption(rows: DoseRows, lacks_counts: Array, rho: float | None) -> list[str]:
    if rho is None:
        rows.refuse(
            lacks_counts,
            "The cases and sizes that give the ratios' covariance are incomplete",
            Message(
                "Add them, leave those studies out, or assume a correlation, as in ",
                Option("rho", 0.5),
                ".",
            ),
        )
    elif not 0 <= rho < 1:
        raise DataError(Option("rho"), f" must be at least 0 and below 1, not {rho!r}.")
    if not lacks_counts.any():
        return []
    said = (
        f"For lack of counts, the ratios within {name_studies(rows.names[lacks_counts])} were "
        f"assumed to have a correlation of {rho:g}."
    )
    record("caution", said)
    return [said]
