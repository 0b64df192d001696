"""Rerouting whole streams so that few nodes code."""
