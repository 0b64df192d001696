"""Codes with fixed coefficients, as the planner assigned them."""
