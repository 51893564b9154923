"""A document, before it is written in any format. All its text is plain, never markup."""

from __future__ import annotations

import io
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from ..graphics import scene_files
from ..graphics.paper import SMALLEST_TYPE
from ..graphics.scene import Scene
from ..results.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PictureFormat = Literal["svg", "png", "pdf"]
DPI = 300
# Matplotlib's limit is 65,536 pixels a side.
_MOST_PIXELS = 60_000
# Without dates, the same input gives the same file.
_FORMATS: dict[PictureFormat, dict[str, Any]] = {
    "svg": {"metadata": {"Date": None, "Creator": None}},
    # Higher levels take much longer, for files that are little smaller.
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
}
# Matplotlib has one set of settings for all threads.
_ONE_AT_A_TIME = threading.Lock()
_SAVING: dict[Any, object] = {
    # Journals ask for TrueType in a PDF.
    "pdf.fonttype": 42,
    # The salt fixes the names within an SVG.
    "svg.hashsalt": "remeta",
    # Either would give a figure a new layout engine when its own is taken away.
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


@dataclass(frozen=True)
class Paragraph:
    """Running text, which may be the `answer` to quote, a `caution`, or a `footnote`."""

    text: str
    role: Literal["plain", "answer", "caution", "footnote"] = "plain"
    # That of a footnote which a cell refers to.
    letter: str = ""


class Footnoted(str):
    """The text of a cell, with the `letters` of its footnotes, which are set as superscripts."""

    letters: str

    def __new__(cls, words: str, letters: str = "") -> Footnoted:  # noqa: D102
        cell = super().__new__(cls, words)
        cell.letters = letters
        return cell


@dataclass(frozen=True)
class WordyTable(Table):
    """A table of words. Its cells wrap, in columns of these relative `widths`.

    The lines of its `preamble` stand between its title and its header.
    """

    widths: tuple[float, ...] = ()
    preamble: tuple[str, ...] = ()


@dataclass(frozen=True)
class Drawing:
    """A finished figure: its size in inches, its content in some formats, and its smallest type."""

    width: float
    height: float
    files: dict[PictureFormat, bytes]
    smallest_type: float


@dataclass(frozen=True)
class Picture:
    """A figure. One that is `wide` has text that must not shrink to fit a narrow page.

    In a review, `name` is that of its files.
    """

    description: str
    figure: Figure | Scene | Drawing
    wide: bool = False
    name: str = ""

    def drawing(self, *formats: PictureFormat) -> Drawing:
        """Return the figure in these formats."""
        if isinstance(self.figure, Drawing):
            return self.figure
        if isinstance(self.figure, Scene):
            return _of_scene(self.figure)
        import matplotlib
        from matplotlib.text import Text

        width, height = self.figure.get_size_inches()
        dpi = min(DPI, _MOST_PIXELS / height)
        files = {}
        with _ONE_AT_A_TIME, matplotlib.rc_context(_SAVING):
            for kind in formats:
                content = io.BytesIO()
                self.figure.savefig(content, format=kind, dpi=dpi, **_FORMATS[kind])
                files[kind] = content.getvalue()
                # The first layout serves every format.
                self.figure.set_layout_engine(None)
        labels = (label for label in self.figure.findobj(Text) if label.get_visible())
        sizes = (float(label.get_fontsize()) for label in labels if label.get_text())
        return Drawing(float(width), float(height), files, min(sizes, default=SMALLEST_TYPE))

    def drawn(self) -> Picture:
        """Return the picture with its figure in every format, to pass between processes."""
        from ..graphics.recording import as_scene

        figure = self.figure
        if not isinstance(figure, Scene | Drawing):
            figure = as_scene(figure) or figure
        return replace(self, figure=replace(self, figure=figure).drawing(*_FORMATS))


def _of_scene(scene: Scene) -> Drawing:
    height = scene.height / 72
    pdf = scene_files.as_pdf(scene)
    png = scene_files.as_png(scene, pdf, min(DPI, _MOST_PIXELS / height))
    smallest = min((label.size for label in scene.labels), default=SMALLEST_TYPE)
    return Drawing(
        scene.width / 72,
        height,
        {"svg": scene_files.as_svg(scene), "png": png, "pdf": pdf},
        smallest,
    )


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
    """A heading, what stands under it, and then the `parts` with headings of their own."""

    heading: str
    blocks: list[Block]
    anchor: str = ""
    parts: list[Section] = field(default_factory=list)

    def walk(self) -> Iterator[Block]:
        """Yield the blocks of the section and of its parts, in order."""
        yield from self.blocks
        for part in self.parts:
            yield from part.walk()


@dataclass(frozen=True)
class Document:
    """A whole report.

    The `opening` stands before the contents. On a screen, the `appendix` starts folded.
    The contents of one that `is_long` also list the parts of each section.
    """

    title: str
    opening: list[Block]
    sections: list[Section]
    appendix: list[Section]
    is_long: bool = False

    @property
    def whole(self) -> list[Section]:
        """The sections, with the appendix as the last."""
        return [*self.sections, Section("Appendix", [], "appendix", self.appendix)]
