"""Data as blocks of whole series or whole snapshots, so that every pass is a fold over blocks."""

import functools
import mmap
import operator
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from tvar_jax._compute import AnyArray
from tvar_jax._support import bar, one_blas_thread

BLOCK_VALUES = 2**24  # 128 MB in float64: small beside memory, large enough for BLAS to be at speed

# With this few times, BLAS gains little from its threads even in a Gram product.
FEW_TIMES = 512
PIECE_VALUES = 2**17  # These stay in the processor's cache from one step of a pass to the next.
_SHARES = 32  # into which the data is cut for the threads
_MOST_THREADS = 16

Rows = slice | np.ndarray  # some of the series
Task = Callable[[AnyArray], Any]  # takes one raw block (n, t)
Join = Callable[[Any, Any], Any]  # takes the results of earlier and of later blocks
ALL = slice(None)


class Place(NamedTuple):
    """Which series and times a block holds. It has all of the one or of the other."""

    rows: Rows
    times: slice = ALL


class Blocks:
    """N series of T times. In each pass, ``tasks[i]`` is given the block at ``places[i]``."""

    places: Sequence[Place]
    dtype: np.dtype
    on_device: bool = False
    by_times: bool = False  # whether each holds whole snapshots

    def fold(self, tasks: Sequence[Task], label: str, join: Join) -> Any:
        """The results, joined in a fixed order."""
        raise NotImplementedError

    def map(self, tasks: Sequence[Task], label: str) -> list[Any]:
        """The result for each block."""
        return self.fold([functools.partial(_listed, task) for task in tasks], label, operator.add)

    def for_gram(self) -> "Blocks":
        """The same data in blocks that suit a Gram product, each of which yields a large term."""
        return self


def _listed(task: Task, block: AnyArray) -> list[Any]:
    return [task(block)]


def cuts_of(count: int, step: int) -> list[slice]:
    """Slices of that length, which cover ``count`` items."""
    return [slice(start, start + step) for start in range(0, count, max(step, 1))]


class LocalBlocks(Blocks):
    """Blocks of an array (*space, T) in this process: in memory, memory-mapped or on devices.

    Each is worked on by a thread of its own, unless it is of a given ``size``: BLAS then has them.
    ``gram_values`` is that size for a Gram product.
    """

    def __init__(
        self,
        values: AnyArray,
        progress: bool | None,
        by_times: bool = False,
        size: int = 0,
        gram_values: int = 0,
    ) -> None:
        self.progress, self.by_times, T = progress, by_times, values.shape[-1]
        self.dtype, self.gram_values = values.dtype, gram_values or BLOCK_VALUES
        try:
            self.values = values.reshape(-1, T, copy=False)
        except (ValueError, TypeError):  # Flattening would copy it all, so cut its first axis.
            self.values = values
        self.on_device = isinstance(values, jax.Array)
        self.threaded = not size and not self.on_device
        size = size or min(max(values.size // _SHARES, 8 * PIECE_VALUES), BLOCK_VALUES // 2)
        count = T if by_times else len(self.values)
        step = count if self.on_device else max(size * count // values.size, 1)
        cuts = cuts_of(count, step)
        width = values.size // (count * T)
        self.cuts = [(..., cut) if by_times else cut for cut in cuts]
        self.places = [
            Place(ALL, cut) if by_times else Place(slice(cut.start * width, cut.stop * width))
            for cut in cuts
        ]

    def for_gram(self) -> Blocks:
        """The same data in blocks that suit a Gram product, each of which yields a large term."""
        T = self.values.shape[-1]
        if (self.values.size // T if self.by_times else T) <= FEW_TIMES:
            return self
        return LocalBlocks(self.values, self.progress, self.by_times, self.gram_values)

    def _apply(self, task: Task, cut: Any) -> Any:
        block = self.values if len(self.cuts) == 1 else self.values[cut]
        block = np.asarray(block) if isinstance(block, np.ndarray) else block
        return task(block if block.ndim == 2 else block.reshape(-1, block.shape[-1]))

    def fold(self, tasks: Sequence[Task], label: str, join: Join) -> Any:
        """The results, joined in a fixed order."""
        total, threaded = None, self.threaded and len(tasks) > 1
        with (
            bar(label, len(tasks), self.progress) as progress,
            one_blas_thread(self.threaded),
            ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool,
        ):
            each: Any = pool.map if threaded else map
            try:
                for result in each(self._apply, tasks, self.cuts):
                    total = result if total is None else join(total, result)
                    _release(self.values)
                    progress.update()
            finally:
                pool.shutdown(cancel_futures=True)  # Ctrl-C must not wait for the other blocks.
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
