"""Diagnostic test accuracy: the bivariate binomial model."""
