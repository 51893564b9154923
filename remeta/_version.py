"""The version, in a module that the build can read without importing NumPy."""

__version__ = "0.4.0"
