"""Networks and sessions: the model, and the ways to read, generate and export one."""
