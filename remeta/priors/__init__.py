"""Priors for tau, which serve as penalties."""
