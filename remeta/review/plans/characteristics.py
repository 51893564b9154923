"""The sheet with the characteristics of the included studies."""

from __future__ import annotations

import pandas as pd

from ...reading.cochrane.markup import paragraphs_of
from ...reading.table import CellTable

# How a Cochrane data package heads them. Their cells are HTML.
_OF_A_PACKAGE = "Char: "


def read_characteristics(table: CellTable) -> pd.DataFrame | None:
    """Return a row of text for each study; None if the sheet has nothing but names."""
    label = table.header("Study") or next(iter(table.columns))
    columns = {
        header.removeprefix(_OF_A_PACKAGE): [
            "\n".join(paragraphs_of(cell)) for cell in table.words(header)
        ]
        for header in table.columns
        if header.startswith(_OF_A_PACKAGE)
    } or {header: table.words(header).tolist() for header in table.columns if header != label}
    filled = {header: cells for header, cells in columns.items() if any(cells)}
    return pd.DataFrame(filled, table.words(label)) if filled else None
