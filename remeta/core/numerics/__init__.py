"""The numerical tools that the models share."""
