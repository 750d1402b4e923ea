"""The front door: ``fit``, its result, and saving that."""
