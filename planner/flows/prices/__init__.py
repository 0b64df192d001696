"""Column generation: a small program shares out the links, and its prices ask for new trees."""
