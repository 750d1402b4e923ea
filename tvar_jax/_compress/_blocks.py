"""Data as blocks of whole series, so that every pass is a map or a sum over blocks."""

import mmap
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import jax
import numpy as np

from tvar_jax._arrays import AnyArray
from tvar_jax._prepare._survey import Rows
from tvar_jax._progress import bar

BLOCK_VALUES = 2**24  # 128 MB in float64: small beside memory, large enough for BLAS to be at speed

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
        count = len(self.values)
        width = values.size // (count * T)
        step = (
            count
            if isinstance(values, jax.Array)
            else max((size or BLOCK_VALUES) // (width * T), 1)
        )
        self.cuts = [slice(start, start + step) for start in range(0, count, step)]
        self.rows: Sequence[Rows] = [
            slice(cut.start * width, cut.stop * width) for cut in self.cuts
        ]

    def _results(self, tasks: Sequence[Task], label: str) -> Iterator[Any]:
        with bar(label, len(tasks), self.progress) as progress:
            for task, cut in zip(tasks, self.cuts, strict=True):
                block = self.values if len(self.cuts) == 1 else self.values[cut]
                block = np.asarray(block) if isinstance(block, np.ndarray) else block
                yield task(block.reshape(-1, block.shape[-1]))
                _release(self.values)
                progress.update()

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
