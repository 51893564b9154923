"""remeta."""
