"""Take the labels off the user's data, and put them back on results."""

from tvar_jax._labels._layout import Layout
from tvar_jax._labels._unwrap import unwrap

__all__ = ["Layout", "unwrap"]
