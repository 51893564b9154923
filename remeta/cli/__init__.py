"""Reading files, the command line and the report."""
