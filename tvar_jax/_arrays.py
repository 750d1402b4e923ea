"""What the host code needs to treat NumPy and JAX arrays alike."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

AnyArray = Any  # a NumPy array, or a JAX array that may be sharded over its rows


def namespace(array: AnyArray) -> ModuleType:
    """The module whose functions leave ``array`` where it is."""
    return jnp if isinstance(array, jax.Array) else np


def on_host(array: Any) -> bool:
    """Whether ``array`` is in NumPy, or on one CPU device where NumPy can read it in place."""
    if not isinstance(array, jax.Array):
        return isinstance(array, np.ndarray)
    devices: set[Any] = array.sharding.device_set
    return [device.platform for device in devices] == ["cpu"]


def product(A: AnyArray, B: np.ndarray) -> np.ndarray:
    """A @ B in full precision, computed where A lies."""
    return fetch(jnp.matmul(A, B, precision="highest")) if isinstance(A, jax.Array) else A @ B


def fetch(array: AnyArray) -> np.ndarray:
    """A NumPy array of the same values, also when other processes hold some of them."""
    if isinstance(array, jax.Array) and not array.is_fully_addressable:
        from jax.experimental.multihost_utils import process_allgather

        return process_allgather(array, tiled=True)
    return np.asarray(array)
