"""A planned code over routes that make up for their own losses: `arq` and `sliding-window`."""
