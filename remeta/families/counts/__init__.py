"""The models that take counts themselves."""
