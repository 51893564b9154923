"""Write a document as one self-contained HTML page."""

from __future__ import annotations

import base64
from importlib import resources

from .._version import __version__
from ..exceptions import require
from .blocks import Document, Drawing

# How an earlier page of ours starts.
SIGNATURE = b'<meta name="generator" content="remeta'


def as_html(document: Document) -> str:
    """Return a document as an HTML page. The template escapes all text."""
    environment = require("jinja2", "report").Environment(autoescape=True, trim_blocks=True)
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["svg"] = _svg
    environment.filters["drawing"] = lambda picture: picture.drawing("svg")
    template = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(document=document, version=__version__)


def _svg(drawing: Drawing) -> str:
    """Return a drawing as SVG in base 64. As an image, an SVG can run no script."""
    return base64.b64encode(drawing.files["svg"]).decode()
