"""A forest plot as a scene looks as matplotlib draws it, and keeps its text as text."""

import io
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from remeta.document.blocks import Picture
from remeta.effect_sizes.scale import Scale
from remeta.graphics.forest_page import Page
from remeta.graphics.forest_rows import Heading, Row
from remeta.graphics.managed import unmanaged
from remeta.graphics.scene import Polygon, Scene
from remeta.graphics.style import Axis

AXIS = Axis(Scale.of("rr").under(np.exp))
PAGE = Page([Heading("Study")], AXIS, 0.05, "Risk ratio", "Risk ratio", 0.0, None, None, True, None)


def rows(label):
    return [
        Row("study", label, np.log([0.5, 0.25, 1]), weight=0.75),
        Row("study", "Beech", np.log([1, 0.5, 2]), weight=0.25),
        Row("study", "Cedar"),
        Row("pooled", "Pooled", np.log([0.6, 0.3, 1.2]), weight=1.0),
    ]


def test_the_marks_stand_where_the_axis_says():
    scene = PAGE.in_pieces(rows("Ash"))[0]
    ticks = {label.words: label.x for label in scene.labels if label.words in ("0.5", "1")}
    *_, first, second, diamond = (own for own in scene.shapes if isinstance(own, Polygon))
    centres = [np.mean(own.corners, axis=0)[0] for own in (first, second)]
    assert centres == pytest.approx([ticks["0.5"], ticks["1"]])
    per_halving = ticks["1"] - ticks["0.5"]
    assert np.ptp(diamond.corners, axis=0)[0] == pytest.approx(2 * per_halving)
    with unmanaged():
        written = {text.get_text() for text in PAGE.draw(rows("Ash"), None).axes[0].texts}
    assert "Not estimable" in written and written <= {label.words for label in scene.labels}


def test_the_three_files():
    label = "</text><b>$x^$ & (Müller\\"
    drawing = Picture("", PAGE.in_pieces(rows(label))[0]).drawing()
    assert label in ElementTree.fromstring(drawing.files["svg"]).itertext()
    assert b"FontFile2" in drawing.files["pdf"] and b"Helvetica" not in drawing.files["pdf"]
    picture = Image.open(io.BytesIO(drawing.files["png"])).convert("RGB")
    assert picture.width == pytest.approx(300 * drawing.width, abs=1)
    assert picture.getpixel((0, 0)) == (255, 255, 255)
    assert drawing == Picture("", PAGE.in_pieces(rows(label))[0]).drawing()


@pytest.mark.parametrize("label", ["王 2020", "כהן 2020"])
def test_other_scripts_go_to_matplotlib(label):
    with unmanaged():
        assert not isinstance(PAGE.in_pieces(rows(label))[0], Scene)


@pytest.mark.parametrize(("sizes", "second"), [((17, 27), "B0"), ((44, 2), "A23")])
def test_a_long_plot_breaks_between_subgroups_or_else_repeats_its_heading(sizes, second):
    lines = []
    for group, size in zip("AB", sizes, strict=True):
        lines.append(Row("heading", group))
        lines += [Row("study", f"{group}{j}", np.log([1, 0.5, 2]), weight=0.1) for j in range(size)]
    pieces = [[label.words for label in scene.labels] for scene in PAGE.in_pieces(lines)]
    names = [[words for words in piece if words[0] in "AB"] for piece in pieces]
    assert names[1][:2] == [second[0], second]
    studies = [words for piece in names for words in piece if words[1:]]
    assert studies == [row.label for row in lines if row.kind == "study"]
