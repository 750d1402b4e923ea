"""The prepared data, and the passes that a fit makes over it."""

import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tvar_jax._compute import AnyArray, fetch, is_dask, namespace
from tvar_jax._prepare.blocks import Blocks, LocalBlocks, Task
from tvar_jax._prepare.scaling import Scaling


def _prepared(
    function: Callable[[AnyArray], Any],
    scaling: Scaling,
    missing: Sequence[float],
    empty: np.ndarray,
    block: AnyArray,
) -> Any:
    block = scaling.apply(block, missing)
    return function(namespace(block).where(empty[None, :], 0, block) if empty.any() else block)


def _gram(block: AnyArray) -> AnyArray:
    if isinstance(block, jax.Array):
        return jnp.matmul(block.T, block, precision="highest")
    # NumPy sees that the product is symmetric, and on the CPU is several times faster than XLA.
    return block.T @ block


def _products(coefficients: np.ndarray, block: AnyArray) -> np.ndarray:
    with jax.default_matmul_precision("highest"):
        # On the host each column comes out contiguous, as later steps read them.
        on_host = isinstance(block, np.ndarray)
        return (coefficients.T @ block.T).T if on_host else fetch(block @ coefficients)


def _itself(block: AnyArray) -> AnyArray:
    return block


class Source:
    """The kept series as the solver sees them, with zeros at the ``empty`` (T,) times."""

    def __init__(
        self, blocks: Blocks, scaling: Scaling, missing: Sequence[float], empty: np.ndarray
    ) -> None:
        self.blocks, self.scaling, self.missing, self.empty = blocks, scaling, missing, empty

    def _tasks(self, function: Callable[[AnyArray], Any]) -> list[Task]:
        return [
            functools.partial(
                _prepared, function, self.scaling.select(rows), self.missing, self.empty
            )
            for rows in self.blocks.rows
        ]

    def _stack(self, parts: list[AnyArray]) -> AnyArray:
        """Put one (kept series of the block, k) array for each block in the order of the series."""
        if len(parts) == 1:
            return parts[0]
        if isinstance(self.blocks.rows[0], slice):
            return np.concatenate(parts)
        kept = self.scaling.kept
        positions = np.cumsum(kept) - 1
        whole = np.empty((kept.sum(), parts[0].shape[1]))
        for part, rows in zip(parts, self.blocks.rows, strict=True):
            whole[positions[rows][kept[rows]]] = part
        return whole

    def kept_rows(self, B: AnyArray) -> np.ndarray:
        """Fetch B, which has a row for each of ``matrix()``, less the rows that are not kept."""
        kept = self.scaling.kept
        return fetch(B) if len(B) == kept.sum() else fetch(B)[kept]

    def matrix(self) -> AnyArray:
        """All of it, (n, T). On a device, series that are not kept stay as rows of zeros."""
        return self._stack(self.blocks.map(self._tasks(_itself), "reading"))

    def gram(self) -> AnyArray:
        """Sᵀ S, (T, T)."""
        return self.blocks.sum(self._tasks(_gram), "compressing")

    def products(self, coefficients: np.ndarray) -> np.ndarray:
        """S times ``coefficients`` (T, k)."""
        tasks = self._tasks(functools.partial(_products, coefficients))
        return self.kept_rows(self._stack(self.blocks.map(tasks, "lifting")))


def blocks_of(values: AnyArray, progress: bool | None) -> AbstractContextManager[Blocks]:
    """``values`` (*space, T) as blocks of whole series. Scratch files last until the exit."""
    if not is_dask(values):
        return nullcontext(LocalBlocks(values, progress))
    from tvar_jax._prepare.dask import dask_blocks

    return dask_blocks(values, progress)
