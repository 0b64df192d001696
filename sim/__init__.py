"""Simulates plans packet by packet, and reads, runs and reports scenarios."""
