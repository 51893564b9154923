"""Save a scene: as a PDF by ReportLab, as a PNG of that by PDFium, and as an SVG."""

from __future__ import annotations

import io
import math
import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.sax.saxutils import escape

import numpy as np

from .scene import Circle, Label, Line, PaintedPath, Scene, Shape

if TYPE_CHECKING:
    from PIL.Image import Image
    from reportlab.pdfbase.ttfonts import TTFont
    from reportlab.pdfgen.canvas import Canvas

# A dot and the gap after it, in widths of the line.
_DOTS = (1.0, 1.65)
_ANCHORS = {"left": "start", "center": "middle", "right": "end"}
SHARE_BEFORE = {"left": 0.0, "center": 0.5, "right": 1.0}
_PALETTE_SIZE = 256
_MOST_COLOURS = 14
_GREYS = 64
_PALEST = 244


def is_installed() -> bool:
    """Return whether the libraries that save scenes are there."""
    return all(map(find_spec, ("reportlab", "pypdfium2")))


@cache
def _font(bold: bool) -> TTFont:
    """Return the font that comes with matplotlib, so that all figures look alike."""
    import matplotlib
    from reportlab.pdfbase import pdfmetrics
    from reportlab.pdfbase.ttfonts import TTFont

    name = "DejaVuSans-Bold" if bold else "DejaVuSans"
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf")
    # Each file then embeds only the letters that it uses.
    font = TTFont(f"remeta-{name}", path, asciiReadable=False)
    pdfmetrics.registerFont(font)
    return font


def text_width(words: str, size: float, bold: bool = False) -> float:
    """Return the width of one line in points."""
    return _font(bold).stringWidth(words, size)


def can_write(scene: Scene) -> bool:
    """Return whether the font has every character, and none is written from right to left."""
    used = {(c, label.bold) for label in scene.labels for c in label.words}
    return all(
        ord(c) in _font(bold).face.charToGlyph
        and ord(c) <= 0xFFFF
        and unicodedata.bidirectional(c) not in ("R", "AL", "BN")
        for c, bold in used
    )


def as_pdf(scene: Scene) -> bytes:
    """Return a PDF with TrueType fonts, as journals ask. It has no date."""
    from reportlab.pdfgen.canvas import Canvas

    size = scene.width, scene.height
    # By default the file would also name Helvetica, without embedding it.
    options: dict[str, Any] = {"initialFontName": _font(False).fontName, "pageCompression": 0}
    page = Canvas(io.BytesIO(), size, invariant=True, **options)
    page.setTitle("")
    page.setAuthor("")
    page.setSubject("")
    page.saveState()
    page.transform(1, 0, 0, -1, 0, scene.height)
    for shape in scene.shapes:
        _draw(page, shape)
    page.restoreState()
    text = page.beginText()
    look = None
    for label in scene.labels:
        if look != (look := (label.bold, label.size, label.colour)):
            text.setFont(_font(label.bold).fontName, label.size)
            text.setFillColor(label.colour)
        before = SHARE_BEFORE[label.align] * text_width(label.words, label.size, label.bold)
        cos, sin = math.cos(math.radians(label.degrees)), math.sin(math.radians(label.degrees))
        x, y = label.x - before * cos, scene.height - label.y - before * sin
        text.setTextTransform(cos, sin, -sin, cos, x, y)
        text.textLine(label.words)
    page.drawText(text)
    return page.getpdfdata()


def _draw(page: Canvas, shape: Shape) -> None:
    page.setLineWidth(shape.width)
    if isinstance(shape, PaintedPath):
        _draw_outline(page, shape)
        return
    if isinstance(shape, Line):
        page.setStrokeColor(shape.colour)
        if shape.dotted:
            page.setDash([shape.width * length for length in _DOTS])
        page.line(*shape.start, *shape.end)
        if shape.dotted:
            page.setDash([])
        return
    page.setFillColor(shape.face)
    page.setStrokeColor(shape.edge)
    if isinstance(shape, Circle):
        page.circle(*shape.centre, shape.radius, fill=True)
        return
    path = page.beginPath()
    path.moveTo(*shape.corners[0])
    for corner in shape.corners[1:]:
        path.lineTo(*corner)
    path.close()
    page.drawPath(path, stroke=shape.width > 0, fill=True)


def _draw_outline(page: Canvas, outline: PaintedPath) -> None:
    page.saveState()
    if outline.clip:
        box = page.beginPath()
        box.rect(*outline.clip)
        page.clipPath(box, stroke=0)
    if outline.face:
        page.setFillColor(outline.face.colour, outline.face.opacity)
    if outline.edge:
        page.setStrokeColor(outline.edge.colour, outline.edge.opacity)
        page.setDash(outline.dashes)
    path = page.beginPath()
    for step, numbers in outline.steps:
        if step == "Z":
            path.close()
        elif step == "C":
            path.curveTo(*numbers)
        else:
            (path.moveTo if step == "M" else path.lineTo)(*numbers)
    page.drawPath(path, stroke=bool(outline.edge), fill=bool(outline.face), fillMode=1)
    page.restoreState()


def as_png(scene: Scene, pdf: bytes, dpi: float) -> bytes:
    """Return the picture of a scene's `pdf`."""
    import pypdfium2
    from PIL import Image

    document = pypdfium2.PdfDocument(pdf)
    try:
        picture = document[0].render(scale=dpi / 72, rev_byteorder=True).to_pil()
        # One byte for each pixel compresses several times as fast as three.
        if (colours := _few_colours(scene)) is not None:
            picture = picture.quantize(palette=_palette(colours), dither=Image.Dither.NONE)
    finally:
        document.close()
    content = io.BytesIO()
    picture.save(content, "png", compress_level=3, dpi=(dpi, dpi))
    return content.getvalue()


def _few_colours(scene: Scene) -> frozenset[str] | None:
    """The scene's colours; None if they are too many for a palette, or shine through each other."""
    colours = {label.colour for label in scene.labels}
    for shape in scene.shapes:
        if not isinstance(shape, PaintedPath):
            colours |= {shape.colour} if isinstance(shape, Line) else {shape.face, shape.edge}
            continue
        for paint in filter(None, (shape.face, shape.edge)):
            if paint.opacity < 1:
                return None
            colours.add(paint.colour)
    return frozenset(colours) if len(colours) <= _MOST_COLOURS else None


@cache
def _palette(colours: frozenset[str]) -> Image:
    """Return greys, and each colour with its blends towards white and black, for smooth edges."""
    from PIL import Image, ImageColor

    values = [np.array(ImageColor.getrgb(colour)) for colour in sorted(colours)]
    tints = [value for value in values if np.ptp(value)]
    steps = (_PALETTE_SIZE - _GREYS) // max(2 * len(tints), 1)
    # Pillow finds the nearest colour only roughly, and would take a very pale one for white.
    ramps = [np.full((1, 3), 255), np.linspace([_PALEST] * 3, [0] * 3, _GREYS - 1)]
    ramps += [
        np.linspace(tint, end, steps, endpoint=False) for tint in tints for end in (_PALEST, 0)
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.vstack(ramps).round().astype(np.uint8).tobytes())
    return palette


def as_svg(scene: Scene) -> bytes:
    """Return an SVG whose text stays text."""
    width, height = f"{scene.width:.1f}", f"{scene.height:.1f}"
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" '
        f'viewBox="0 0 {width} {height}" font-family="DejaVu Sans,Verdana,sans-serif">'
        '<style>text{white-space:pre}</style><rect width="100%" height="100%" fill="white"/>',
        *map(_shape_in_svg, scene.shapes),
        *map(_label_in_svg, scene.labels),
        "</svg>",
    ]
    return "".join(parts).encode()


def _shape_in_svg(shape: Shape) -> str:
    if isinstance(shape, PaintedPath):
        return _outline_in_svg(shape)
    if isinstance(shape, Line):
        dots = " ".join(f"{shape.width * length:.2f}" for length in _DOTS)
        return (
            '<path d="M{:.2f} {:.2f}L{:.2f} {:.2f}"'.format(*shape.start, *shape.end)
            + f' stroke="{shape.colour}" stroke-width="{shape.width:g}"'
            + (f' stroke-dasharray="{dots}"/>' if shape.dotted else "/>")
        )
    look = f'fill="{shape.face}"'
    if shape.width:
        look += f' stroke="{shape.edge}" stroke-width="{shape.width:g}"'
    if isinstance(shape, Circle):
        x, y = shape.centre
        return f'<circle cx="{x:.2f}" cy="{y:.2f}" r="{shape.radius:.2f}" {look}/>'
    corners = " ".join(f"{x:.2f},{y:.2f}" for x, y in shape.corners)
    return f'<polygon points="{corners}" {look}/>'


def _outline_in_svg(outline: PaintedPath) -> str:
    def spaced(numbers: Iterable[float]) -> str:
        return " ".join(f"{number:.2f}" for number in numbers)

    look = 'fill="none"'
    if face := outline.face:
        look = f'fill="{face.colour}" fill-opacity="{face.opacity:g}"'
    if edge := outline.edge:
        look += f' stroke="{edge.colour}" stroke-opacity="{edge.opacity:g}"'
        look += f' stroke-width="{outline.width:g}"'
    if outline.dashes:
        look += f' stroke-dasharray="{spaced(outline.dashes)}"'
    steps = "".join(
        step if step == "Z" else step + spaced(numbers) for step, numbers in outline.steps
    )
    path = f'<path d="{steps}" {look}/>'
    if outline.clip is None:
        return path
    # An inner SVG hides what lies beyond it.
    box = 'x="{:.2f}" y="{:.2f}" width="{:.2f}" height="{:.2f}"'.format(*outline.clip)
    return f'<svg {box} viewBox="{spaced(outline.clip)}">{path}</svg>'


def _label_in_svg(label: Label) -> str:
    look = f'font-size="{label.size:g}" fill="{label.colour}"'
    if label.align != "left":
        look += f' text-anchor="{_ANCHORS[label.align]}"'
    if label.degrees:
        look += f' transform="rotate({-label.degrees:g} {label.x:.1f} {label.y:.1f})"'
    if label.bold:
        look += ' font-weight="bold"'
    return f'<text x="{label.x:.1f}" y="{label.y:.1f}" {look}>{escape(label.words)}</text>'
