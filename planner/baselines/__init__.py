"""Bounds on the coded optimum, and the ways to do without coding."""
