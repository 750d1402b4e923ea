"""What the host code needs to treat NumPy and JAX arrays alike."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tvar_jax._support import host_memory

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
    return np.asarray(jax.device_get(array) if isinstance(array, jax.Array) else array)


def device_memory() -> float:
    """The bytes free on the default device."""
    statistics = jax.local_devices()[0].memory_stats()
    if statistics and "bytes_limit" in statistics:
        return statistics["bytes_limit"] - statistics.get("bytes_in_use", 0)
    return host_memory()


def is_dask(values: Any) -> bool:
    """Whether ``values`` is a Dask array, asked without importing Dask."""
    return hasattr(values, "__dask_graph__")


def unmasked(block: np.ndarray) -> np.ndarray:
    """An array in memory, with NaN for whatever it has masked."""
    masked = np.ma.isMaskedArray(block)
    return (
        np.ma.filled(block.astype(np.promote_types(block.dtype, np.float32)), np.nan)
        if masked
        else block
    )


def loaded(values: AnyArray) -> AnyArray:
    """A Dask array computed, or any other as it is."""
    return unmasked(values.compute()) if is_dask(values) else values
