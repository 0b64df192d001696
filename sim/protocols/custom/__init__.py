"""Protocols that users write: as SimPy processes, or as handlers that are compiled."""
