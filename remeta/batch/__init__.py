"""Many meta-analyses in one call."""

from .groups import fit_groups
from .many import fit_many
from .results import BatchResults

__all__ = ["BatchResults", "fit_groups", "fit_many"]
