"""Data as blocks of whole series, so that every pass is a map or a sum over blocks."""

import mmap
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import jax
import numpy as np

from tvar_jax._compute import AnyArray
from tvar_jax._prepare.surveys import Rows
from tvar_jax._support import bar, one_blas_thread

BLOCK_VALUES = 2**24  # 128 MB in float64: small beside memory, large enough for BLAS to be at speed

# With this few times, BLAS gains little from its threads. Blocks that fit the cache, each on a
# thread of its own, are then quicker.
FEW_TIMES = 512
_CACHED_VALUES = 2**20
_MOST_THREADS = 16

Task = Callable[[AnyArray], Any]  # takes one raw block (n, T)


class Blocks(Protocol):
    """N series of T times. In each pass, ``tasks[i]`` is given the series ``rows[i]``."""

    rows: Sequence[Rows]

    def map(self, tasks: Sequence[Task], label: str) -> list[Any]:
        """The result for each block."""

    def sum(self, tasks: Sequence[Task], label: str) -> AnyArray:
        """The sum of the results."""


class LocalBlocks:
    """Blocks of an array (*space, T) in this process: in memory, memory-mapped or on devices."""

    def __init__(self, values: AnyArray, progress: bool | None, size: int | None = None) -> None:
        T = values.shape[-1]
        self.progress = progress
        try:
            self.values = values.reshape(-1, T, copy=False)
        except (ValueError, TypeError):  # Flattening would copy it all, so cut its first axis.
            self.values = values
        self.threaded = T <= FEW_TIMES and not isinstance(values, jax.Array)
        size = min(_CACHED_VALUES, BLOCK_VALUES) if self.threaded else size or BLOCK_VALUES
        count = len(self.values)
        width = values.size // (count * T)
        step = count if isinstance(values, jax.Array) else max(size // (width * T), 1)
        self.cuts = [slice(start, start + step) for start in range(0, count, step)]
        self.rows: Sequence[Rows] = [
            slice(cut.start * width, cut.stop * width) for cut in self.cuts
        ]

    def _apply(self, task: Task, cut: slice) -> Any:
        block = self.values if len(self.cuts) == 1 else self.values[cut]
        block = np.asarray(block) if isinstance(block, np.ndarray) else block
        return task(block.reshape(-1, block.shape[-1]))

    def _results(self, tasks: Sequence[Task], label: str) -> Iterator[Any]:
        with (
            bar(label, len(tasks), self.progress) as progress,
            one_blas_thread(self.threaded),
            ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool,
        ):
            each: Any = pool.map if self.threaded and len(tasks) > 1 else map
            try:
                for result in each(self._apply, tasks, self.cuts):
                    yield result
                    _release(self.values)
                    progress.update()
            finally:
                pool.shutdown(cancel_futures=True)  # Ctrl-C must not wait for the other blocks.

    def map(self, tasks: Sequence[Task], label: str) -> list[Any]:
        """The result for each block."""
        return list(self._results(tasks, label))

    def sum(self, tasks: Sequence[Task], label: str) -> AnyArray:
        """The sum of the results, which must be new arrays: the first is added to in place."""
        results = self._results(tasks, label)
        total = next(results)
        for result in results:
            total += result
        return total


def _release(values: AnyArray) -> None:
    """Hand a memory-mapped file's pages back, so that they stop counting against this process."""
    # A copy-on-write map would lose the user's changes with its pages.
    if isinstance(values, np.memmap) and values.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        owner: Any = values
        while isinstance(owner, np.ndarray):
            owner = owner.base
        if isinstance(owner, mmap.mmap):
            owner.madvise(mmap.MADV_DONTNEED)
