from .asymmetry import EggerTest as EggerTest
from .asymmetry import egger_test as egger_test
from .asymmetry import rank_test as rank_test
from .asymmetry import trim_and_fill as trim_and_fill
from .comparison import compare_methods as compare_methods
from .subsets import cumulative as cumulative
from .subsets import leave_one_out as leave_one_out
from .subsets import subgroups as subgroups
