"""Tests and intervals on the engine's arrays: one file per method, and the table of methods."""
