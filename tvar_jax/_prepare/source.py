"""The prepared data, and the passes that a fit makes over it."""

import functools
import operator
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tvar_jax._compute import AnyArray, fetch, is_dask, namespace, quick
from tvar_jax._prepare.blocks import PIECE_VALUES, Blocks, LocalBlocks, Place, cuts_of
from tvar_jax._prepare.scaling import Scaling
from tvar_jax._prepare.surveys import as_floats
from tvar_jax.core._internal import compiled

_LINES = 96  # With fewer at once, their products run at the pace of memory.


class Excerpt(NamedTuple):
    """Some ``series`` at every time, and all series at some ``times``; or which those are."""

    series: np.ndarray  # (m,), then (m, T)
    times: np.ndarray  # (k,), then (n, k)


class _Recipe(NamedTuple):
    """How to prepare one block."""

    scaling: Scaling
    missing: tuple[float, ...]
    empty: np.ndarray
    by_times: bool

    def whole(self, block: AnyArray) -> AnyArray:
        block = self.scaling.apply(block, self.missing)
        return namespace(block).where(self.empty[None, :], 0, block) if self.empty.any() else block

    def tile(self, block: np.ndarray, lines: slice, across: slice) -> np.ndarray:
        """A part of it, with a row for each of its series or, ``by_times``, of its snapshots."""
        rows, times = (across, lines) if self.by_times else (lines, across)
        own = self._replace(scaling=self.scaling.select(rows), empty=self.empty[times])
        return own.whole(block[rows, times]).T if self.by_times else own.whole(block[rows, times])


def _gram(recipe: _Recipe, block: AnyArray) -> AnyArray:
    block = recipe.whole(block).T if recipe.by_times else recipe.whole(block)
    if isinstance(block, jax.Array):
        return jnp.matmul(block.T, block, precision="highest")
    # NumPy sees that the product is symmetric, and on the CPU is several times faster than XLA.
    return block.T @ block


@compiled("missing", "back")
def _trip_on_device(
    block: Any, small: tuple, rows: Any, missing: tuple[float, ...], back: bool
) -> tuple[Any, Any]:
    """Compiled as one, so that the prepared block need not be stored beside the raw one."""
    kept, mean, gain, empty = small
    lines = (as_floats(block, missing).astype(rows.dtype) - mean[:, None]) * gain[:, None]
    lines = jnp.where(kept[:, None] & ~empty[None, :], lines, 0)
    there = lines @ rows.T
    return there, there.T @ lines if back else 0.0


def _trip(rows: np.ndarray, back: bool, recipe: _Recipe, block: AnyArray) -> tuple[list, Any]:
    """The products (lines, k) of its lines with the ``rows``, and if asked those carried back."""
    if isinstance(block, jax.Array):
        scaling = recipe.scaling
        small = scaling.kept, *(each.astype(rows.dtype) for each in (scaling.mean, scaling.gain))
        there, total = quick(_trip_on_device)(
            block, (*small, recipe.empty), rows, missing=recipe.missing, back=back
        )
        return [there], fetch(total)
    count, length = block.shape[::-1] if recipe.by_times else block.shape
    step = max(PIECE_VALUES // length, _LINES)
    across = cuts_of(length, length if step * length <= 4 * PIECE_VALUES else PIECE_VALUES // step)
    kept = recipe.scaling.kept if recipe.by_times else np.ones(length, bool)
    ends = np.cumsum([0, *(np.count_nonzero(kept[cut]) for cut in across)])
    tiles = list(zip(across, map(slice, ends, ends[1:]), strict=True))
    there, total = [], np.zeros(rows.shape) if back else 0.0
    for lines in cuts_of(count, step):
        # Long lines are prepared twice, which is quicker than fetching them from memory.
        product: Any = 0
        for cut, own in tiles:
            product += rows[:, own] @ (tile := recipe.tile(block, lines, cut)).T
        there.append(product)
        for cut, own in tiles * back:
            total[:, own] += product @ (tile if len(tiles) == 1 else recipe.tile(block, lines, cut))
    # Each column comes out contiguous, as later steps read them.
    return [np.concatenate(there, axis=1).T], total


def _images(rows: np.ndarray, recipe: _Recipe, block: AnyArray) -> np.ndarray:
    return _trip(rows, True, recipe, block)[1]


@compiled()
def _picked(block: Any, series: Any, times: Any) -> tuple[Any, Any]:
    return block[series], block[:, times]


def _columns(block: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A copy of those, which for one span of them is far quicker as a slice."""
    span = len(times) and times[-1] - times[0] == len(times) - 1
    return np.array(block[:, times[0] : times[-1] + 1]) if span else block[:, times]


def _trip_and_excerpt(
    rows: np.ndarray, wanted: Excerpt, recipe: _Recipe, block: AnyArray
) -> tuple[list, Any, list]:
    pick = quick(_picked, once=True) if isinstance(block, jax.Array) else None
    series, times = (
        pick(block, *wanted) if pick else (block[wanted.series], _columns(block, wanted.times))
    )
    scaling, missing = recipe.scaling, recipe.missing
    found = Excerpt(
        scaling.select(wanted.series).apply(fetch(series), missing),
        scaling.apply(fetch(times), missing),
    )
    there, total = _trip(rows, not recipe.by_times, recipe, block) if len(rows) else ([], 0.0)
    return there, total, [found]


def _add_each(earlier: tuple, later: tuple) -> tuple:
    return tuple(map(operator.add, earlier, later))


class Source:
    """The kept series as the solver sees them, with zeros at the ``empty`` (T,) times.

    Its *lines* are what its blocks hold whole: its series, or if they are ``by_times`` its
    snapshots. L is the matrix with a row for each.
    """

    def __init__(
        self, blocks: Blocks, scaling: Scaling, missing: Sequence[float], empty: np.ndarray
    ) -> None:
        self.blocks, self.scaling, self.missing, self.empty = blocks, scaling, tuple(missing), empty

    @classmethod
    def of(cls, S: AnyArray, progress: bool | None = False, by_times: bool = False) -> "Source":
        """That of a matrix (n, T) which is prepared already."""
        ones = np.ones(len(S))
        scaling = Scaling(ones > 0, 0 * ones, ones, ones, 1.0)
        return cls(LocalBlocks(S, progress, by_times), scaling, (), np.zeros(S.shape[1], bool))

    @property
    def shape(self) -> tuple[int, int]:
        """The kept series, and the times."""
        return int(self.scaling.kept.sum()), len(self.empty)

    def _recipe(self, place: Place) -> _Recipe:
        scaling, empty = self.scaling.select(place.rows), self.empty[place.times]
        return _Recipe(scaling, self.missing, empty, self.blocks.by_times)

    def _tasks(self, function: Callable[..., Any], *given: Any) -> list[Any]:
        return [functools.partial(function, *given, self._recipe(at)) for at in self.blocks.places]

    def _stack(self, parts: list[AnyArray], among: np.ndarray | None = None) -> AnyArray:
        """Put one array for each block in order. It has a row for each line that is ``among``."""
        if len(parts) == 1:
            return parts[0]
        if isinstance(self.blocks.places[0].rows, slice):
            return np.concatenate(parts)
        among = self.scaling.kept if among is None else among
        positions, whole = np.cumsum(among) - 1, np.empty((among.sum(), parts[0].shape[1]))
        for part, (rows, _) in zip(parts, self.blocks.places, strict=True):
            whole[positions[rows][among[rows]]] = part
        return whole

    def kept_rows(self, B: AnyArray) -> np.ndarray:
        """Fetch B, which has a row for each of ``matrix()``, less the rows that are not kept."""
        kept = self.scaling.kept
        return fetch(B) if len(B) == kept.sum() else fetch(B)[kept]

    def _large(self) -> "Source":
        return Source(self.blocks.for_gram(), self.scaling, self.missing, self.empty)

    def matrix(self) -> AnyArray:
        """All of it, (n, T). On a device, series that are not kept stay as rows of zeros."""
        source = self._large()
        parts = source.blocks.map(source._tasks(_Recipe.whole), "reading")
        return np.hstack(parts) if self.blocks.by_times else source._stack(parts)

    def gram(self) -> AnyArray:
        """Lᵀ L."""
        source = self._large()
        add = operator.iadd if isinstance(source.blocks, LocalBlocks) else operator.add
        return source.blocks.fold(source._tasks(_gram), "compressing", add)

    def images(self, rows: np.ndarray, label: str) -> np.ndarray:
        """``rows`` times Lᵀ L, in one pass and without that matrix."""
        return self.blocks.fold(self._tasks(_images, rows), label, operator.add)

    def products(self, weights: np.ndarray) -> np.ndarray:
        """S times ``weights`` (T, k). The lines must be series."""
        tasks = self._tasks(_trip, np.ascontiguousarray(weights.T), False)
        return self.kept_rows(self._stack(self.blocks.fold(tasks, "lifting", _add_each)[0]))

    def last_pass(self, rows: np.ndarray, wanted: Excerpt) -> tuple[np.ndarray, Any, Excerpt]:
        """L times the ``rows``; if the lines are series, their ``images``; and the excerpt.

        The excerpt has NaN in the gaps. Its series are counted among those that are kept, in order.
        """
        kept, by_times = self.scaling.kept, self.blocks.by_times
        chosen = kept & np.isin(np.cumsum(kept) - 1, wanted.series)
        timed = np.isin(np.arange(len(self.empty)), wanted.times)
        tasks = [
            functools.partial(
                _trip_and_excerpt,
                rows,
                Excerpt(np.flatnonzero(chosen[at.rows]), np.flatnonzero(timed[at.times])),
                self._recipe(at),
            )
            for at in self.blocks.places
        ]
        there, images, parts = self.blocks.fold(tasks, "projecting", _add_each)
        series, times = map(list, zip(*parts, strict=True))
        there = self._stack(there) if there else np.zeros((len(kept), 0))
        if by_times:
            return there, images, Excerpt(np.hstack(series), np.hstack(times))
        return (
            self.kept_rows(there),
            images,
            Excerpt(self._stack(series, chosen), self._stack(times)),
        )


def blocks_of(
    values: AnyArray, progress: bool | None, by_times: bool = False
) -> AbstractContextManager[Blocks]:
    """``values`` (*space, T) as blocks. Scratch files last until the exit."""
    if not is_dask(values):
        return nullcontext(LocalBlocks(values, progress, by_times))
    from tvar_jax._prepare.dask import dask_blocks

    return dask_blocks(values, progress, by_times)
