"""Sessions that the programs must plan around: those kept as they were, and those pinned."""
