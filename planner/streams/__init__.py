"""Whole streams: rounding, the receivers' paths, and the dependencies between streams."""
