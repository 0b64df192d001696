"""What every other folder may use: errors, limits, units, files and compilation."""
