"""How diagnostics, plots, the report and the command line ask about a fit.

The `View` says what a fit is. Each other file is one job that a model may do in its own way.
"""
