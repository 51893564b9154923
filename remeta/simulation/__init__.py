"""Simulation: the designs of the source papers, and one runner for all of them."""

from .._lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
