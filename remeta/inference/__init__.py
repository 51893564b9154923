"""Tests and intervals on the engine's arrays: one file per method, and the table of methods."""

from .._lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
