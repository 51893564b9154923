"""The command line: it parses its arguments into a request, and prints."""
