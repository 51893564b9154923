"""The plan of a review: read from TOML, or drawn up from an export or from our template."""
