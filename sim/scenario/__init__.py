"""Scenario files: their schema, their timeline and the bundled examples."""
