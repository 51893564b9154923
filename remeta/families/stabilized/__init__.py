"""The variance-stabilised regression of standardised differences."""
