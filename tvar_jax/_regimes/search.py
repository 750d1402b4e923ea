"""The core's search for changes, on padded arrays, and the cuts that are read from it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from tvar_jax._compute import pad, quick, standard
from tvar_jax.core import _divisions
from tvar_jax.core._appraisal import Changes, appraised, examine, settled, spread
from tvar_jax.core._divisions import Division, Sum
from tvar_jax.core._fitted import Amplitudes
from tvar_jax.core._knots import CELLS, WIDEST, knots_of
from tvar_jax.core._memories import Priors
from tvar_jax.core._regressors import room_for
from tvar_jax.core._stretch_evidence import NEVER, Stretch

BATCH = 64  # stretches that are scored in one call
_BUSY = (_divisions.tabulate, _divisions.costs)  # The rest run in less time than optimising takes.
_FEWEST_KNOTS = 96  # that a count is chosen among


class ChosenCuts(NamedTuple):
    """n changes, in order."""

    times: np.ndarray  # (n, 3): the likeliest, the earliest and the latest
    strength: np.ndarray  # (n,)
    structural: np.ndarray  # (n,), bool: whether more changed than the size of the noise

    def among(self, kept: np.ndarray) -> "ChosenCuts":
        """Those that are ``kept``."""
        return ChosenCuts._make(each[kept] for each in self)


def _run(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    with jax.enable_x64(True), jax.set_mesh(None):
        return jax.tree.map(
            np.asarray, quick(function, once=function not in _BUSY)(*arguments, **static)
        )


class ChangeSearch:
    """That of the ``amplitudes`` of T times, in cells of some ``width``.

    Its arrays are large, so it is made for one question and then let go.
    """

    def __init__(self, amplitudes: Amplitudes, length: int, priors: Priors, width: int) -> None:
        T, R = amplitudes.values.shape
        shape = standard(-(-T // width), 1, CELLS), standard(width, 1, WIDEST)
        room, K = shape[0] * shape[1], room_for(R)
        values = pad(amplitudes.values[:, :K], room, K, dtype=float)
        padded = Amplitudes(values, *(pad(each, room, dtype=float) for each in amplitudes[1:]))
        sizes = np.array([T, length, width], np.int32)
        self.record, self.knots = _run(knots_of, padded, sizes, priors, shape=shape)
        self.T, self.width = T, width

    def costs(self, stretches: Stretch, family: int = -1) -> np.ndarray:
        """Those (n,) of a stack of up to ``BATCH`` ``stretches``, in a ``family`` of memories."""
        full = jax.tree.map(lambda leaf: pad(leaf, BATCH, *leaf.shape[1:]), stretches)
        return _run(_divisions.costs, self.record, full)[: len(stretches.count), family]

    def _divide(self, price: float) -> tuple[Sum, Division]:
        given = self.record, self.knots
        table = _run(_divisions.tabulate, *given, np.float64(price))
        return _run(_divisions.weighed, *given, table, np.float64(price))

    @functools.cached_property
    def _own(self) -> tuple[Sum, Division]:
        return self._divide(0)

    def probabilities(self) -> np.ndarray:
        """(2, T): of a change at each time, without those of the noise alone and with them."""
        total = self._own[0]
        cuts = _run(examine, self.record, self.knots, total, total.division)
        each = [_run(spread, self.knots, total.division, cuts, noise) for noise in (0.0, 1.0)]
        return np.array(each)[:, : self.T]

    def _appraised(self, chosen: np.ndarray) -> Changes:
        if not chosen.any():
            return Changes(np.zeros((len(chosen), 3), int), 0.0 * chosen, chosen, chosen)
        given = self.record, self.knots, self._own[0], chosen
        return appraised(*given, lambda function: functools.partial(_run, function))

    def above(self, threshold: float) -> ChosenCuts:
        """Those of the best division, if each must have that strength."""
        best = (self._own if threshold == 1 else self._divide(threshold * self._own[0].price))[1]
        first = self._appraised(chosen := best.probability > 0.5)
        again = first if np.array_equal(first.kept, chosen) else self._appraised(first.kept)
        *found, kept = settled(first, again, threshold)
        return ChosenCuts(*found).among(kept)

    def counted(self, count: int, noise: bool) -> ChosenCuts | None:
        """The best so many, or None if there is no room. Changes of the ``noise`` may not count."""
        knots, usual = self.knots, self._appraised(chosen := self._own[1].probability > 0.5)
        found = np.flatnonzero(chosen)
        free = np.flatnonzero(chosen & ~(usual.kept & (usual.structural | noise)))
        inside = np.flatnonzero(knots.odds[1 : knots.last] > -1) + 1
        if count > len(inside):
            return None
        room = min(max(_FEWEST_KNOTS, 3 * count), len(inside))
        likely = inside[np.argsort(-self._own[0].division.probability[inside])[: room // 3]]
        even = inside[np.linspace(0, len(inside) - 1, room).astype(int)]
        among = np.unique(np.r_[0, found, likely, even, knots.last])
        costs = np.full((len(among), len(among)), np.inf)
        pairs = np.array(np.triu_indices(len(among), 1))
        passed = np.searchsorted(free, among[pairs[1]]) - np.searchsorted(
            free, among[pairs[0]], "right"
        )
        for part in np.array_split(pairs[:, passed == 0], -(-np.sum(passed == 0) // BATCH), axis=1):
            costs[tuple(part)] = self.costs(knots.between(*among[part]), self._own[0].family)
        costs[:, :-1] -= 2 * knots.odds[among[:-1]].clip(0)
        path = _cheapest(costs, count + len(free))
        if path is None:
            return None
        j = np.arange(len(chosen))
        wanted = np.isin(j, np.setdiff1d(among[path], free))
        return ChosenCuts(*self._appraised(wanted | (np.isin(j, free) & usual.kept))[:3]).among(
            wanted
        )


def _cheapest(costs: np.ndarray, count: int) -> np.ndarray | None:
    """The ``count`` inner points of the cheapest path from the first to the last, if any."""
    lowest, previous = costs[0], []
    for _ in range(count):
        totals = lowest[:, None] + costs
        previous.append(totals.argmin(axis=0))
        lowest = totals.min(axis=0)
    path = [len(costs) - 1]
    for earlier in previous[::-1]:
        path.append(earlier[path[-1]])
    return np.array(path[:0:-1], int) if lowest[-1] < NEVER / 2 else None
