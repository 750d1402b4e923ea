"""Passes over the data wherever it lives, and the exact compression of many series to T rows."""
