"""The loop, the links, the storage and the meter. It names no protocol, and knows no plan."""
