"""A protocol that a user writes, as SimPy processes on the same links."""
