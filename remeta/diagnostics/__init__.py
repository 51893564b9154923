"""How a conclusion depends on the method, on single studies and on small-study effects."""

import sys

import lazy_loader

_own, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# These belong to one family each, but programs may have imported them from here.
_OF_FAMILIES = ("selection_sensitivity", "trim_and_fill")


def __getattr__(name: str) -> object:
    return getattr(sys.modules["remeta"], name) if name in _OF_FAMILIES else _own(name)
