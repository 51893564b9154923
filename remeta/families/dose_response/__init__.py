"""Dose-response meta-analysis."""
