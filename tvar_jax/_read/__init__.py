"""Files in, labelled data out."""

from tvar_jax._read._dispatch import read

__all__ = ["read"]
