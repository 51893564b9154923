"""Read an extraction sheet: bytes to cells, cells to a table, and its columns to values."""
