"""The ready-made studies. Each uses only the public API, so it can be copied as a start."""
