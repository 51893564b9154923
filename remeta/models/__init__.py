"""The models, each with its own results, and how they are saved."""

from .._lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
