"""A review as a document, and as a folder of files."""
