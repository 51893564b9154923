"""The selection model for publication bias."""
