"""How diagnostics, plots, the report and the command line ask about a fit of any family.

`fit.Fit` has the facts. Each other file is a small protocol that a family may implement itself.
"""
