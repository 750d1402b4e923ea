"""The sections of `compare.py`, and the methods that it compares against."""
