"""Fitting a 6 GB file without holding it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import tvar_jax as tv

from . import inputs
from .measure import Case, Row, in_fresh_process, peak_gb, seconds

N, T, RANK = 1_000_000, 1500, 6


def _gram(path: Path, dtype: type) -> None:
    """The least that any exact method must do: read the file once and form Sᵀ S."""
    S, gram = np.load(path, mmap_mode="r"), np.zeros((T, T))
    for first in range(0, N, 10_000):
        block: np.ndarray = np.asarray(S[first : first + 10_000], dtype)
        gram += block.T @ block


def _fit(path: Path, chunks: tuple[int, int] | None) -> tuple[float, float]:
    """The time of the first call, and the peak memory."""
    fit, data = tv.fit, tv.read(path)
    if chunks:
        import dask.array as da

        def read(block_info: dict) -> np.ndarray:
            where = tuple(slice(*bounds) for bounds in block_info[None]["array-location"])
            return np.array(np.load(path, mmap_mode="r")[where])

        shape = da.core.normalize_chunks(chunks, data.shape)
        data = da.map_blocks(read, chunks=shape, meta=np.empty((0, 0), np.float32))
    return seconds(lambda: fit(data, RANK)), peak_gb()


def streaming() -> Iterator[Row]:
    """The file as a memory map, and through Dask."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.npy"
        inputs.write_simulated(path, N, T)
        baseline = seconds(lambda: _gram(path, np.float64))
        yield Row("one read and the Gram matrix in float64", baseline, "s")
        yield Row("the same in float32", seconds(lambda: _gram(path, np.float32)), "s")
        for name, chunks in [("memory map", None), ("Dask", (10_000, T))]:
            time, peak = in_fresh_process(_fit, path, chunks)
            yield Row(f"{name}: first call over the float64 pass", time / baseline, "×", at_most=2)
            yield Row(f"{name}: peak memory", peak, "GB", at_most=2)


CASES = {"streaming": Case("a float32 file of 1,000,000 × 1500, rank 6", streaming)}
