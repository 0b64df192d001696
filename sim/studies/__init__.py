"""Experiments: the shared runner, sweeps, and one module for each ready-made study."""
