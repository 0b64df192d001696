"""Plans, results and comparisons as they read in a terminal."""
