"""Finite fields, and the methods that assign a linear code to streams."""
