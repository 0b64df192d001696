"""Topology files, one module a format. Each has `recognise(text)` and `parse(text)`."""
