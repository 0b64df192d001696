"""GF(2^k): elements, matrices, and arithmetic on payloads."""
