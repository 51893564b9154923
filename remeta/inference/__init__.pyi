from . import base as base
from . import table as table
