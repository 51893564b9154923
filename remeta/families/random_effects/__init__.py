"""The main model: normal effects, known variances and one tau2."""
