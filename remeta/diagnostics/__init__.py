"""How a conclusion depends on the method, on single studies and on small-study effects."""

from .asymmetry import EggerTest, egger_test, rank_test, trim_and_fill
from .comparison import compare_methods
from .subsets import cumulative, leave_one_out, subgroups

__all__ = [
    "EggerTest",
    "compare_methods",
    "cumulative",
    "egger_test",
    "leave_one_out",
    "rank_test",
    "subgroups",
    "trim_and_fill",
]
