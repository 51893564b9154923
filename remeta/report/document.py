"""A document, before it is written in any format. All its text is plain, never markup."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from ..results.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str


@dataclass(frozen=True)
class Picture:
    """A figure. One that is `wide` has text that must not shrink to fit a narrow page."""

    description: str
    figure: Figure
    wide: bool = False


@dataclass(frozen=True)
class Listing:
    """Code, to be set as it is typed."""

    code: str
    anchor: str = ""


@dataclass(frozen=True)
class References:
    """The works that are cited."""

    entries: list[str]


Block: TypeAlias = Paragraph | Table | Picture | Listing | References


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it."""

    heading: str
    blocks: list[Block]
    anchor: str = ""


@dataclass(frozen=True)
class Document:
    """`answer` is the sentence to quote, and `lead` follows it. `notes` are to be seen first."""

    title: str
    answer: str
    lead: list[str]
    notes: list[str]
    sections: list[Section]
