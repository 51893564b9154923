"""A document of sections, tables and figures, and its HTML and Word writers."""
