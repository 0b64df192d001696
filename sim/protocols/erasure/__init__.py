"""A planned code with an erasure code at its sources, so that it survives loss with no feedback."""
