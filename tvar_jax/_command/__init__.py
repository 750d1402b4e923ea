"""The command `tvar-jax`."""

from tvar_jax._command._main import main

__all__ = ["main"]
