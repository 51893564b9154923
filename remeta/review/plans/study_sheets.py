"""The template's sheets of studies, and the keys with which a plan reads their rows."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from ...exceptions import DataError, listing
from ...family import FAMILIES
from ...reading.table import CellTable
from ...sheets.extraction.options import OF_MEANS, other_inputs
from ...sheets.names import find
from .plan import PlanTable
from .template import DIVISIONS, KINDS, OUTCOMES, PROTOCOL_METHODS, SheetKind
from .workbook import standard_name

_OPTIONAL = ("se", "median", "quartiles")
_ESTIMATES = "Estimates"
# The further inputs that give an effect in another form than the measure's.
_OTHER_FORMS = {"pvalue", "estimate-se", "o-e", "sample-size"}
# Words that a header may have or lack, as in "Control 95% CI lower" and "Correlation (cross-over)".
_FILLERS = re.compile(r"95 ?%|\b(?:limit|ci|bound)\b|\(cross-?over\)", re.IGNORECASE)


@dataclass(frozen=True)
class StudySheet:
    """Rows of a sheet of studies. `name` is the template's for the sheet with this `title`."""

    kind: SheetKind
    name: str
    title: str
    table: CellTable

    def take(self, rows: list[bool]) -> StudySheet:
        """Return some of the rows."""
        return replace(self, table=self.table.take(np.array(rows)))

    def header(self, name: str) -> str | None:
        """Return the sheet's own header for one of the template's columns."""
        if header := find(name, self.table.columns):
            return header
        if name in self.kind.inputs.values():
            return None
        bare = {_FILLERS.sub("", header): header for header in self.table.columns}
        return bare.get(standard_name(_FILLERS.sub("", name), bare) or "")

    def words(self, name: str) -> list[str]:
        """Return the cells of one of the template's columns; all blank if the sheet lacks it."""
        header = self.header(name)
        return self.table.words(header).tolist() if header else [""] * len(self.table.rows)

    def unused_columns(self) -> list[str]:
        """Return the headers that are not the template's, and have something under them."""
        inputs = [*self.kind.inputs.values(), *self.kind.further.values()]
        used = set(map(self.header, ("Outcome", "Study", "Subgroup", *DIVISIONS, *inputs)))
        return [h for h in self.table.columns if h not in used and any(self.table.words(h))]

    def measure(self, chosen: str) -> str | None:
        """Return the measure that the user's words name on this sheet, if it has that."""
        measures = {name.casefold(): measure for name, measure in self.kind.measures.items()}
        measures |= {measure: measure for measure in self.kind.measures.values()}
        if self.name == _ESTIMATES:
            # A reported estimate may be of any measure.
            return measures.get(chosen, "ratio-ci" if "ratio" in chosen else "ci")
        return measures.get(chosen)

    def inputs(self, mixed: bool) -> PlanTable:
        """Return the columns in use. Among `mixed` forms, a measure's own may be absent too."""
        inputs: PlanTable = {}
        for option, name in (self.kind.inputs | self.kind.further).items():
            key, _, end = option.partition(" ")
            stem = key.rstrip("12")
            may_lack = option in self.kind.further or stem in _OPTIONAL
            if mixed or stem in ("mean", "sd"):
                may_lack = may_lack or not self.header(name)
            if not may_lack or any(self.words(name)):
                header = (self.header(name) or name) if option in self.kind.further else name
                inputs[key] = [*inputs.get(key, []), header] if end else header
        for key, other in (("icc", "cluster-size"), ("cluster-size", "icc")):
            if key in inputs and other not in inputs:
                studies = zip(self.words("Study"), self.words(self.kind.further[key]), strict=True)
                raise DataError(
                    f"On the sheet {self.title!r}, {self.kind.further[other]} is empty for "
                    f"{listing(study for study, cell in studies if cell)}. A cluster trial needs "
                    "both its ICC and its Cluster size."
                )
        return inputs


def _leader(sheets: list[StudySheet], chosen: str | None) -> tuple[StudySheet, str]:
    """Return the sheet whose data give the measure, and that measure's name as the user has it."""
    by_data = sorted(sheets, key=lambda sheet: sheet.name == _ESTIMATES)
    words = (chosen or next(iter(by_data[0].kind.measures))).casefold()
    if len(by_data) > 1 and by_data[-1].name == _ESTIMATES:
        by_data.pop()
    for sheet in by_data:
        if sheet.measure(words):
            return sheet, words
    raise DataError(
        f"{sheets[0].words('Outcome')[0]!r} is on the sheet {by_data[0].title!r}, so its measure "
        f"cannot be {words!r}. On the sheet {OUTCOMES!r}, choose from "
        f"{listing(by_data[0].kind.measures)}."
    )


def poolable_together(sheets: list[StudySheet], chosen: str | None) -> list[list[StudySheet]]:
    """Group an outcome's sheets. Each group gives one result, by the measure of its first sheet.

    Without a `chosen` measure nothing says what an estimate is of, so each sheet stands alone.
    """
    if chosen is None or len(sheets) == 1 or any(sheet.kind.model for sheet in sheets):
        return [[sheet] for sheet in sheets]
    leader, words = _leader(sheets, chosen)
    converts = {"events1", "mean1"} & set(other_inputs(leader.measure(words) or ""))
    compares = "n" not in leader.kind.inputs
    joining = [
        sheet
        for sheet in sheets
        if sheet is not leader
        and compares
        and (
            sheet.name == _ESTIMATES
            or (converts and sheet.kind in (KINDS["Events"], KINDS["Means"]))
        )
    ]
    together = [leader, *joining]
    return [together, *([sheet] for sheet in sheets if not any(sheet is s for s in together))]


def keys_for(sheets: list[StudySheet], described: PlanTable) -> PlanTable:
    """Return the keys of the result of these sheets, of which the first gives the measure."""
    if sheets[0].kind.model:
        return _keys_of_a_family(sheets[0], described)
    leader, words = _leader(sheets[:1], described.get("measure"))
    measure = leader.measure(words) or ""
    mixed = len(sheets) > 1 or bool(_OTHER_FORMS & leader.inputs(mixed=True).keys())
    titles = [sheet.title for sheet in sheets]
    keys: PlanTable = {
        "name": described["name"],
        "sheet": titles if titles[1:] else titles[0],
        "where": [],
    }
    keys |= {**described, "measure": measure}
    if leader.name == _ESTIMATES:
        keys["effect-name"] = words.removeprefix("other ")
    if any(any(sheet.words("Subgroup")) for sheet in sheets):
        keys["by"] = "Subgroup"
    if mixed:
        keys["mixed"] = True
    for sheet in sheets:
        keys |= sheet.inputs(mixed)
    if measure not in OF_MEANS:
        keys.pop("missing-sd", None)
    if "method" in keys:
        keys |= _method(keys.pop("method"), measure, mixed)
    return keys


def _keys_of_a_family(sheet: StudySheet, described: PlanTable) -> PlanTable:
    """Return the keys of an outcome on a family's own sheet. Its subgroups are a moderator."""
    family = FAMILIES[sheet.kind.model]
    unused = {"method", "missing-sd", *({"measure"} if not family.sheet.measures else ())}
    keys: PlanTable = {
        "name": described["name"],
        "sheet": sheet.title,
        "where": [],
        "model": family.name,
    }
    keys |= {key: value for key, value in described.items() if key not in unused}
    if "measure" in keys:
        words = keys.pop("measure").casefold()
        measures = {
            name.casefold(): measure
            for kind in KINDS.values()
            for name, measure in kind.measures.items()
            if measure in family.sheet.measures
        }
        measures |= {measure: measure for measure in family.sheet.measures}
        keys |= {"measure": measures[words]} if words in measures else {"effect-name": words}
    columns = sheet.kind.inputs | sheet.kind.further
    keys |= {key: sheet.header(name) for key, name in columns.items() if any(sheet.words(name))}
    if len({*sheet.words("Subgroup")} - {""}) > 1:
        keys["formula"] = "~ Subgroup"
    return keys


def _method(name: str, measure: str, mixed: bool) -> PlanTable:
    """Return the keys of a protocol's method. A model of counts serves counts alone."""
    keys = dict(PROTOCOL_METHODS[name])
    if "model" in keys and (mixed or measure not in FAMILIES[keys["model"]].sheet.measures):
        del keys["model"]
    return keys
