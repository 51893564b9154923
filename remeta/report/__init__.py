"""A fit as a document of sections, tables and figures, and that document as HTML."""
