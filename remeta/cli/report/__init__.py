"""One self-contained HTML file that describes a fit."""

from .page import render, write_report

__all__ = ["render", "write_report"]
