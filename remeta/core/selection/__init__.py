"""The step-function selection model."""
