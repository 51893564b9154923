"""Mantel-Haenszel estimates of a common effect from two-arm counts."""
