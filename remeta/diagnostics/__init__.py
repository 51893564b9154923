"""How a conclusion depends on the method, on single studies and on small-study effects."""

from .._lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
