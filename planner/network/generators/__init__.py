"""Seeded networks and sessions."""
