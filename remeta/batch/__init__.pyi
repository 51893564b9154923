from .groups import fit_groups as fit_groups
from .many import fit_many as fit_many
from .results import BatchResults as BatchResults
