"""The model for dependent effects."""
