"""The methods that assign a linear code to streams, and the decoders that undo it."""
