"""The linear programs: the highest rates, then the least bandwidth that carries them."""
