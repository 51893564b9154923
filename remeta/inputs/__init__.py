"""Users' data in, checked arrays out."""
