"""Files in, labelled data out."""

from tvar_jax._read.reading import read

__all__ = ["read"]
