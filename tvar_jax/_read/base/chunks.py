"""When to read lazily, and in what pieces."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._support import require

STREAM_BYTES = 512 * 2**20
CHUNK_BYTES = 64 * 2**20


def streams(stream: bool | None, size: int) -> bool:
    """Whether input of `size` bytes stays on disk."""
    return size > STREAM_BYTES if stream is None else stream


def dask_array() -> Any:
    """The module dask.array."""
    return require("dask.array", "dask", "Streaming a large input (--no-stream reads it whole)")


def plan_chunks(
    shape: Sequence[int], stored: Sequence[int], itemsize: int, time_axis: int | None
) -> tuple[int, ...]:
    """Chunk lengths that are whole multiples of the stored ones, and about CHUNK_BYTES in all.

    A chunk holds all times where the storage allows it, because the Gram matrix is a sum over
    such chunks, and so takes one pass.

    >>> plan_chunks((1500, 1000, 1000), (1, 1, 1), 4, 0)
    (1500, 11, 1000)
    >>> plan_chunks((1500, 1000, 1000), (1, 1000, 1000), 4, 0)
    (16, 1000, 1000)
    """
    chunks = [min(unit, length) for unit, length in zip(stored, shape, strict=True)]
    axes = [axis for axis in reversed(range(len(shape))) if axis != time_axis]
    if time_axis is not None:
        column = math.prod(chunks) // chunks[time_axis] * shape[time_axis] * itemsize
        if column <= 2 * CHUNK_BYTES:
            chunks[time_axis] = shape[time_axis]
        axes.append(time_axis)
    for axis in axes:
        factor = max(1, CHUNK_BYTES // (math.prod(chunks) * itemsize))
        chunks[axis] = min(shape[axis], chunks[axis] * factor)
    return tuple(chunks)


def mapped_as_dask(mapped: Any, time_axis: int | None) -> Any:
    """A memory-mapped .npy file as a Dask array. Tasks carry the path, never the data."""
    da = dask_array()
    axis = None if time_axis is None else time_axis % mapped.ndim
    lengths = plan_chunks(mapped.shape, [1] * mapped.ndim, mapped.itemsize, axis)
    return da.map_blocks(
        _block,
        Path(str(mapped.filename)).resolve(),
        chunks=da.core.normalize_chunks(lengths, mapped.shape),
        meta=np.empty((0,) * mapped.ndim, mapped.dtype),
    )


def _block(path: Path, block_info: Any = None) -> np.ndarray:
    region = tuple(slice(*span) for span in block_info[None]["array-location"])
    whole = np.load(path, mmap_mode="r", allow_pickle=False)
    return np.array(whole.reshape(block_info[None]["shape"])[region])
