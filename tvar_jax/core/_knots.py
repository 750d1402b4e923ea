"""Where a regime may start: one time in each cell of an even grid, with the odds of the whole cell.

Stretches between these knots are differences of running sums, so each costs the same to score.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._fitted import Amplitudes
from tvar_jax.core._linalg import AnyArray, log_pivots
from tvar_jax.core._memories import Priors, Regressands, record_of
from tvar_jax.core._stretch_evidence import BRIEF, NEVER, Stretch, foreseen, stretch_of

CELLS, WIDEST, _MOST_CELLS = 256, 32, 4096
_NEAR = 8  # cells on either side
_HOTTEST = 4
_LEAP = 3


class Knots(NamedTuple):
    """n cells, each with room for W times. Knot 0 is the first time, and knot ``last`` the end."""

    cells: AnyArray  # (n + 1, W), the times of each cell, and −1 in the room left over
    times: AnyArray  # (n + 1,)
    odds: AnyArray  # (n + 1,), the log of those of a start in the cell, over one at its knot
    totals: Stretch  # (n + 1,), of all the times before each knot
    last: AnyArray  # ()

    @property
    def width(self) -> AnyArray:
        """The times in a cell."""
        return (self.cells[0] >= 0).sum(dtype=np.int32)

    def between(self, first: AnyArray, second: AnyArray) -> Stretch:
        """The stretch from one knot to a later one."""
        return self.totals.at(second).plus(self.totals.at(first), -1)


def grid(T: int) -> tuple[int, int]:
    """The number and the width of the cells of T times."""
    width = max(min(-(-T // CELLS), WIDEST), -(-T // _MOST_CELLS))
    return -(-T // width), width


def wherever(wanted: Array, function: Callable[[Array], Any], otherwise: Any) -> Any:
    """``function`` of each index that is ``wanted`` (n,). The others take no time."""

    def one(j: Array) -> Any:
        return lax.cond(wanted[j], jax.checkpoint(function), lambda _: otherwise, j)

    return lax.map(one, jnp.arange(len(wanted), dtype=jnp.int32))


def _totals(record: Regressands, cells: Array, times: Array) -> Stretch:
    both = jnp.hstack([cells[:-1], cells[1:]])
    kept = (both >= times[:-1, None]) & (both < times[1:, None])

    def add(total: Stretch, item: tuple[Array, Array]) -> tuple[Stretch, Stretch]:
        return total.plus(stretch_of(record, *item)), total

    both, kept = (jnp.pad(each, ((0, 1), (0, 0))) for each in (both, kept))
    return lax.scan(add, stretch_of(record, both[0], kept[-1]), (both, kept))[1]


def located(record: Regressands, knots: Knots, around: Array, cell: Array) -> Array:
    """The log odds (n,) of each time of a ``cell``, for a change at the middle of three knots.

    Each side is fitted without the cell, and predicts it.
    """
    early = (cell >= 0) & (cell < knots.times[around[1]])
    own = stretch_of(record, jnp.stack([cell, cell]), jnp.stack([early, (cell >= 0) & ~early]))
    sides = knots.between(around[:2], around[1:]).plus(own, -1)
    old, new = jax.vmap(foreseen, (None, 0, None))(record, sides, cell)
    possible = (cell >= 0) & (record.counted[cell] > 0)
    # A time that counts for little was a leap, which a change there would best explain.
    leaps = -_LEAP * jnp.log(jnp.clip(2 * record.memories[0].rows[cell, 0] ** 2, 1e-3, 1))
    return jnp.where(possible, jnp.cumsum(old - new) - (old - new) + leaps, -NEVER)


def _heat(record: Regressands, knots: Knots, misfit: Array) -> Array:
    """How many times count as one, since measured noise is never quite as the model has it.

    It is the usual gain of a cut, in the level and the spread of the errors, over that of chance.
    """
    K, k, j = len(record.live), record.live.sum(), jnp.arange(len(knots.times) - 2 * _NEAR)
    if not j.size:
        return record.heat
    own = np.r_[0, -K:0]
    totals = Stretch(knots.totals.count, (knots.totals.moments[-1][:, own][:, :, own],))
    ends = j[:, None, None] + _NEAR * np.array([[0, 2], [0, 1], [1, 2]])
    count, (moments,) = totals.at(ends[..., 1]).plus(totals.at(ends[..., 0]), -1)
    scale = (count + 1)[..., None, None]
    pivots = log_pivots((moments + np.eye(K + 1, dtype=count.dtype)) / scale)
    gains = (count + 1) * (pivots[..., 1:] @ record.live) @ np.array([1, -1, -1], count.dtype)
    inside = (j + 2 * _NEAR <= knots.last) & (count.min(axis=1) > 0)
    usual = jnp.sort(jnp.where(inside, gains, -NEVER))[len(j) - 1 - inside.sum() // 2]
    return jnp.clip(usual / (misfit * jnp.maximum(k * (k + 3) / 2, 1)), 1, _HOTTEST)


def knots_of(
    amplitudes: Amplitudes, sizes: Array, priors: Priors, shape: tuple[int, int]
) -> tuple[Regressands, Knots]:
    """A record and its knots. ``sizes`` are its times, those of a trial, and those of a cell.

    A knot is the likeliest start in its cell, by the times near it. So a stretch need not straddle
    a sharp change.
    """
    n, length, width = sizes
    record = record_of(amplitudes, n, length, priors)
    j, places = jnp.arange(shape[0] + 1, dtype=jnp.int32), np.arange(shape[1], dtype=np.int32)
    cells, times, last = width * j[:, None] + places, jnp.minimum(width * j, n), -(-n // width)
    cells = jnp.where((places < width) & (cells < n), cells, -1)
    even = Knots(cells, times, None, _totals(record, cells, times), last)
    record = record._replace(heat=_heat(record, even, priors.misfit))

    brief = record._replace(memories=record.memories[:BRIEF])
    even = even._replace(totals=even.totals._replace(moments=even.totals.moments[:BRIEF]))
    odds = wherever(
        (j > 0) & (j < last),
        lambda j: located(
            brief,
            even,
            jnp.clip(j + np.array([-_NEAR, 0, 1 + _NEAR], np.int32), 0, last),
            even.cells[j],
        ),
        jnp.zeros(shape[1], record.counted.dtype),
    )
    times += odds.argmax(axis=1).astype(jnp.int32)
    best = odds.max(axis=1)
    odds = jnp.where(best > -NEVER / 2, jax.nn.logsumexp(odds - best[:, None], axis=1), -NEVER)
    odds += record.leaps.take(times, mode="fill", fill_value=0)
    return record, Knots(cells, times, odds, _totals(record, cells, times), last)
