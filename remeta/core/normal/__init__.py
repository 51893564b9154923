"""The batched engine for normal effects with known variances and one tau2."""
