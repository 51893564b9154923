"""The sections on the included studies: flow, characteristics and risk of bias."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ... import graphics
from ...document.blocks import Block, Picture, Section, WordyTable
from ...graphics.flow_diagram import plot_flow
from ...graphics.style import one_line
from ...inputs.judgements import concerns_applicability
from ..plans.plan import Plan
from ..plans.risk_of_bias import RiskOfBias

# A study that takes more letters, or more columns, gets a row for each characteristic.
_SHORT_ROW = 400
_MOST_COLUMNS = 7
_LIGHTS_ON_A_PAGE = 30


def studies_sections(plan: Plan) -> Iterator[Section]:
    """Yield the section with the flow diagram and the characteristics, if the plan has either."""
    blocks: list[Block] = []
    if plan.flow:
        title = "Flow of records and studies through the review"
        blocks.append(Picture(title, plot_flow(plan.flow.last), wide=True, name="flow").drawn())
    if plan.characteristics is not None:
        blocks.append(_characteristics(plan.characteristics))
    if blocks:
        yield Section("Included studies", blocks, "studies")


def _characteristics(studies: pd.DataFrame) -> WordyTable:
    title = "Characteristics of the included studies"
    rows = [list(row) for row in studies.itertuples(name=None)]
    if studies.shape[1] <= _MOST_COLUMNS and max(len("".join(row)) for row in rows) <= _SHORT_ROW:
        widths = tuple(min(max(map(len, column)), 40) + 8.0 for column in zip(*rows, strict=True))
        return WordyTable(title, ["Study", *studies.columns], rows, widths)
    items = [
        [study, item, cell]
        for study, *cells in rows
        for item, cell in zip(studies.columns, cells, strict=True)
        if cell
    ]
    return WordyTable(title, ["Study", "Item", "Description"], _named_once(items), (1.2, 1.2, 6))


def _named_once(rows: list[list[str]]) -> list[list[str]]:
    """Leave the study's name out of each row that goes on from the one before."""
    before = ["", *(row[0] for row in rows)]
    return [
        ["" if row[0] == name else row[0], *row[1:]]
        for row, name in zip(rows, before, strict=False)
    ]


def risk_of_bias_section(risk: RiskOfBias) -> Section:
    """Return the figures of the risk of bias, and apart from them those of applicability."""
    judgements = risk.labelled
    apart = np.array([*map(concerns_applicability, judgements)])
    blocks = [
        *_figures(judgements.loc[:, ~apart], "Risk of bias", "risk-of-bias"),
        *_figures(judgements.loc[:, apart], "Concerns about applicability", "applicability"),
    ]
    return Section(
        "Risk of bias" + " and applicability" * bool(apart.any()), blocks, "risk-of-bias"
    )


def _figures(judgements: pd.DataFrame, subject: str, stem: str) -> Iterator[Block]:
    if judgements.empty:
        return
    bars = graphics.plot_risk_of_bias(judgements, "bars")
    title = f"{subject} in each domain, as shares of the studies"
    yield Picture(title, bars, name=f"{stem}-bars").drawn()
    pieces = -(-len(judgements) // _LIGHTS_ON_A_PAGE)
    for j in range(pieces):
        rows = slice(j * len(judgements) // pieces, (j + 1) * len(judgements) // pieces)
        title = f"{subject} in each study" + ", continued" * bool(j)
        lights = graphics.plot_risk_of_bias(judgements.iloc[rows])
        yield Picture(title, lights, name=f"{stem}-lights" + f"-{j + 1}" * bool(j)).drawn()


def judgements_section(risk: RiskOfBias) -> Section:
    """Return the judgements as a table, for those who cannot use the figures, and their support."""
    judgements = risk.labelled
    header = ["Study", *map(one_line, judgements.columns)]
    rows = [[one_line(study), *cells] for study, *cells in judgements.itertuples(name=None)]
    title = "Judgements of the risk of bias"
    blocks: list[Block] = [WordyTable(title, header, rows, (1.2, *[1] * judgements.shape[1]))]
    if risk.support:
        header = ["Study", "Domain", "Judgement", "Support for the judgement"]
        rows = _named_once([list(entry) for entry in risk.support])
        blocks.append(WordyTable("Support for the judgements", header, rows, (1.2, 2, 1.3, 4.5)))
    return Section(title, blocks)
