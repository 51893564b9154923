"""The address under which release 0.1 pickled tests, also inside the tables of `subgroups`."""

from ..results.hypotheses import HypothesisTest

__all__ = ["HypothesisTest"]
