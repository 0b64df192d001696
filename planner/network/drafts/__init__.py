"""From what a file states to a network: names, units, defaults and doubts, for every format."""
