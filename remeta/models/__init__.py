"""The statsmodels face: formulas, the three models, their results and summaries."""
