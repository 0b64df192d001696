"""Phrases that the terminal and the report share."""
