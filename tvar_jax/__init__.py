"""Time-varying low-rank autoregression in JAX."""

from tvar_jax._errors import InputError

__all__ = ["InputError"]
