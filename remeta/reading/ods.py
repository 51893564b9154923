"""The parts of an ods file that calamine does not report."""

from __future__ import annotations

import itertools
import zipfile
from xml.etree.ElementTree import Element

from defusedxml import ElementTree

from .markup import Markup

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


def markup_of(archive: zipfile.ZipFile, title: str, height: int) -> Markup:
    """Return the markup of the first `height` rows of the sheet with this title."""
    sheets = ElementTree.fromstring(archive.read("content.xml")).iter(f"{_TABLE}table")
    sheet = next(table for table in sheets if table.get(f"{_TABLE}name") == title)
    markup = Markup()
    top = 0
    for row in sheet.iter(f"{_TABLE}table-row"):
        repeats = range(top, min(top + _count(row, "rows-repeated"), height))
        if row.get(f"{_TABLE}visibility") in ("collapse", "filter"):
            markup.hidden.update(i + 1 for i in repeats)
        left = 0
        for cell in row:
            columns = range(left, left + _count(cell, "columns-repeated"))
            if cell.get(_VALUE_TYPE) == "percentage":
                markup.percentages += itertools.product(repeats, columns)
            last = (
                top + _count(cell, "rows-spanned") - 1,
                left + _count(cell, "columns-spanned") - 1,
            )
            if last != (top, left):
                markup.merged.append(((top, left), last))
            left = columns.stop
        top = repeats.stop
    return markup


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
