"""The prepared data, and the passes that a fit makes over it."""

import functools
import operator
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from tvar_jax._compute import AnyArray, fetch, is_dask
from tvar_jax._prepare.blocks import ALL, Blocks, LocalBlocks, Place
from tvar_jax._prepare.passes import Excerpt, Probe, Recipe, Trip, gram, trip
from tvar_jax._prepare.scaling import Scaling


class Source:
    """The kept series as the solver sees them, with zeros at the ``empty`` (T,) times.

    Its *lines* are what its blocks hold whole: its series, or if they are ``by_times`` its
    snapshots. L is the matrix with a row for each.
    """

    def __init__(
        self,
        blocks: Blocks,
        scaling: Scaling,
        missing: Sequence[float],
        empty: np.ndarray,
        as_stored: bool = False,
    ) -> None:
        self.as_stored = as_stored
        self.blocks, self.scaling, self.missing, self.empty = blocks, scaling, tuple(missing), empty

    @classmethod
    def of(cls, S: AnyArray, by_times: bool = False) -> "Source":
        """That of a matrix (n, T) which is prepared already."""
        ones = np.ones(len(S))
        scaling = Scaling(ones > 0, 0 * ones, ones, ones, 1.0)
        return cls(LocalBlocks(S, False, by_times), scaling, (), np.zeros(S.shape[1], bool))

    @property
    def shape(self) -> tuple[int, int]:
        """The kept series, and the times."""
        return int(self.scaling.kept.sum()), len(self.empty)

    def _recipe(self, place: Place) -> Recipe:
        scaling, empty = self.scaling.select(place.rows), self.empty[place.times]
        return Recipe(scaling, self.missing, empty, self.blocks.by_times, self.as_stored)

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

    def unprepared(self) -> "Source":
        """The same, with products that read the values as stored, and so round as those do."""
        return Source(
            self.blocks, self.scaling, self.missing, self.empty, not self.blocks.on_device
        )

    def _large(self) -> "Source":
        return Source(self.blocks.for_gram(), self.scaling, self.missing, self.empty)

    def matrix(self) -> AnyArray:
        """All of it, (n, T). On a device, series that are not kept stay as rows of zeros."""
        source = self._large()
        parts = source.blocks.map(source._tasks(Recipe.whole), "reading")
        return np.hstack(parts) if self.blocks.by_times else source._stack(parts)

    def gram(self) -> AnyArray:
        """Lᵀ L."""
        source = self._large()
        add = operator.iadd if isinstance(source.blocks, LocalBlocks) else operator.add
        return source.blocks.fold(source._tasks(gram), "compressing", add)

    def _pass(
        self,
        Q: np.ndarray | None,
        label: str,
        there: bool,
        back: bool,
        wanted: Sequence[Excerpt | None] = (),
    ) -> tuple[Any, Any, list[Excerpt]]:
        """L Q if ``there``, Lᵀ L Q if ``back``, and the excerpts ``wanted`` of each block."""
        places, by_times, probe = self.blocks.places, self.blocks.by_times, None
        factors, offsets = self._recipe(Place(ALL)).terms(of_series=by_times)
        if Q is not None:
            rows = np.ascontiguousarray(Q.T * factors, Q.dtype)
            probe = Probe(rows, rows @ offsets, there, back)
        tasks = [
            functools.partial(trip, probe, own, self._recipe(place))
            for place, own in zip(places, wanted or [None] * len(places), strict=True)
        ]
        found = self.blocks.fold(tasks, label, Trip.joined)
        products = self._stack(found.there) if there else None
        products = self.kept_rows(products) if there and not by_times else products
        images = (factors * (found.back - np.outer(found.level, offsets))).T if back else None
        return products, images, found.excerpts

    def images(self, Q: np.ndarray, label: str) -> np.ndarray:
        """Lᵀ L Q, in one pass and without that matrix."""
        return self._pass(Q, label, there=False, back=True)[1]

    def products(self, Q: np.ndarray) -> np.ndarray:
        """L Q."""
        return self._pass(Q, "lifting", there=True, back=False)[0]

    def last_pass(self, Q: np.ndarray | None, wanted: Excerpt) -> tuple[Any, Any, Excerpt]:
        """L Q; if the lines are series, Lᵀ L Q too; and the excerpt.

        The excerpt has NaN in the gaps. Its series are counted among those that are kept, in order.
        """
        kept, by_times, given = self.scaling.kept, self.blocks.by_times, Q is not None
        chosen = kept & np.isin(np.cumsum(kept) - 1, wanted.series)
        timed = np.isin(np.arange(len(self.empty)), wanted.times)
        each = [
            Excerpt(np.flatnonzero(chosen[rows]), np.flatnonzero(timed[times]))
            for rows, times in self.blocks.places
        ]
        products, images, parts = self._pass(Q, "projecting", given, given and not by_times, each)
        series, times = map(list, zip(*parts, strict=True))
        if by_times:
            return products, images, Excerpt(np.hstack(series), np.hstack(times))
        return products, images, Excerpt(self._stack(series, chosen), self._stack(times))


def blocks_of(
    values: AnyArray, progress: bool | None, by_times: bool = False
) -> AbstractContextManager[Blocks]:
    """``values`` (*space, T) as blocks. Scratch files last until the exit."""
    if not is_dask(values):
        return nullcontext(LocalBlocks(values, progress, by_times))
    from tvar_jax._prepare.dask import dask_blocks

    return dask_blocks(values, progress, by_times)
