"""Moderators of the between-study variance."""
