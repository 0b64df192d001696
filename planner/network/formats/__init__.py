"""Topology files, one module a format. `catalogue.py` lists them, and says how to add one."""
