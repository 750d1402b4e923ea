"""From data to a result."""

from tvar_jax._fit.fitting import fit

__all__ = ["fit"]
