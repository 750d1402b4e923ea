"""The command `tvar-jax`."""

from tvar_jax._command.program import main

__all__ = ["main"]
