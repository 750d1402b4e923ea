"""Blocks of a Dask array, computed by whichever scheduler the user has set up."""

import contextlib
import functools
import itertools
import math
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.callbacks import Callback

from tvar_jax._compute import unmasked
from tvar_jax._prepare.blocks import ALL, BLOCK_VALUES, Blocks, Join, LocalBlocks, Place, Task
from tvar_jax._support import InputError, bar, one_blas_thread

_TASK = "tvar-block"


def _client() -> Any:
    """The ``dask.distributed`` client that will run the tasks, or None."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    distributed = sys.modules.get("distributed")
    return owner if distributed and isinstance(owner, distributed.Client) else None


def _run(task: Task, block: np.ndarray) -> Any:
    return task(unmasked(block).reshape(-1, block.shape[-1]))


def _done(_: Any) -> None:
    """Tell the client that a block is finished, without sending its result."""


@contextlib.contextmanager
def _ticking(label: str, total: int, progress: bool | None, prefix: str) -> Iterator[None]:
    """Show a bar for the local scheduler's tasks whose keys begin with ``prefix``."""
    shown = bar(label, total, progress)
    with shown, Callback(posttask=lambda key, *_: shown.update(prefix in str(key))):
        yield


class DaskBlocks(Blocks):
    """The chunks of a Dask array (*space, T) that has one chunk along time or along space."""

    def __init__(self, values: da.Array, progress: bool | None, by_times: bool = False) -> None:
        self.progress, self.by_times, self.dtype = progress, by_times, values.dtype
        self.blocks = list(values.to_delayed().ravel())
        series = np.arange(math.prod(values.shape[:-1])).reshape(values.shape[:-1])
        self.places = [
            Place(ALL, cut[-1]) if by_times else Place(series[cut[:-1]].ravel())
            for cut in da.core.slices_from_chunks(values.chunks)
        ]

    def _parts(self, tasks: Sequence[Task]) -> list[Any]:
        run = dask.delayed(_run, name=_TASK, pure=False)
        return [run(task, block) for task, block in zip(tasks, self.blocks, strict=True)]

    def _compute(self, wanted: list[Any], parts: list[Any], label: str) -> list[Any]:
        client = _client()
        if client is None:
            # Dask has a thread on every core already.
            with _ticking(label, len(parts), self.progress, _TASK), one_blas_thread(len(parts) > 1):
                return list(dask.compute(*wanted))
        from distributed import as_completed

        futures = client.compute([*wanted, *map(dask.delayed(_done), parts)])
        try:
            with bar(label, len(parts), self.progress) as shown:
                for _ in as_completed(futures[len(wanted) :], loop=client.loop):
                    shown.update()
            return client.gather(futures[: len(wanted)])
        finally:
            client.cancel(futures)

    def fold(self, tasks: Sequence[Task], label: str, join: Join) -> Any:
        """The results, joined in a fixed tree so that it is the same whoever computes it."""
        level = parts = self._parts(tasks)
        while len(level) > 1:
            pairs = itertools.zip_longest(level[::2], level[1::2])
            level = [a if b is None else dask.delayed(join)(a, b) for a, b in pairs]
        return self._compute(level, parts, label)[0]


class _ScratchFile:
    """A target for ``da.store`` that maps its file only while it writes, and so holds no pages."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.open = functools.partial(np.memmap, path, dtype, shape=shape)
        self.open(mode="w+")

    def __setitem__(self, where: tuple[slice, ...], chunk: np.ndarray) -> None:
        self.open(mode="r+")[where] = unmasked(chunk)


@contextlib.contextmanager
def _on_disk(values: da.Array, progress: bool | None) -> Iterator[Blocks]:
    """Copy data that is chunked by time to a scratch file, from which series can be read whole.

    A local rechunk would instead keep every chunk in memory until the last had been read.
    """
    source = da.moveaxis(values, -1, 0).astype(np.promote_types(values.dtype, np.float32))
    parent = dask.config.get("temporary-directory", None)
    with tempfile.TemporaryDirectory(
        prefix="tvar-jax-", dir=parent, ignore_cleanup_errors=True
    ) as folder:
        free = shutil.disk_usage(folder).free
        if source.nbytes > free:
            raise InputError(
                f"The data is chunked by time, and regrouping it by series takes "
                f"{source.nbytes / 1e9:,.1f} GB of scratch space, but {Path(folder).parent} has "
                f"{free / 1e9:,.1f} GB free. Set DASK_TEMPORARY_DIRECTORY to a larger disk."
            )
        scratch: Any = _ScratchFile(Path(folder) / "values", source.shape, source.dtype)
        with _ticking("regrouping", source.npartitions, progress, "store"):
            da.store(source, scratch, lock=False)
        blocks = LocalBlocks(np.moveaxis(scratch.open(mode="r"), 0, -1), progress)
        try:
            yield blocks
        finally:
            del blocks.values  # That closes the map. Windows removes no file that is mapped.


@contextlib.contextmanager
def dask_blocks(values: da.Array, progress: bool | None, by_times: bool) -> Iterator[Blocks]:
    """Regroup ``values`` (*space, T) into whole series, or ``by_times`` into whole snapshots."""
    T, time = values.shape[-1], values.ndim - 1
    if by_times:
        N = values.size // T
        length = max(values.chunksize[-1], BLOCK_VALUES // (8 * N))
        chunks: dict[int, Any] = {
            **dict.fromkeys(range(time), -1),
            time: min(length, -(-BLOCK_VALUES // N)),
        }
        yield DaskBlocks(values.rechunk(chunks, method="tasks"), progress, by_times)
        return
    size = math.prod(values.chunksize[:-1]) * T
    regroup = values.numblocks[-1] > 1 and size > BLOCK_VALUES
    if regroup and _client() is None:
        with _on_disk(values, progress) as blocks:
            yield blocks
        return
    # Each block yields a T × T matrix, so one of far fewer than T series is wasteful.
    target = min(max(size, T * T), BLOCK_VALUES)
    space = "auto" if size > 2 * target or 2 * size < target else None
    chunks = {**dict.fromkeys(range(time), space), time: -1}
    limit, method = target * values.dtype.itemsize, "p2p" if regroup else "tasks"
    yield DaskBlocks(values.rechunk(chunks, block_size_limit=limit, method=method), progress)
