"""Run the outcomes of a review: decide what each can bear, fit it, and sum it up."""
