"""For each change in a division: when it came, how surely, and whether it counts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._divisions import Division, Sum, informed
from tvar_jax.core._knots import Knots, located, wherever
from tvar_jax.core._linalg import AnyArray, library, reciprocal
from tvar_jax.core._memories import Regressands
from tvar_jax.core._stretch_evidence import NEVER, contrast

_LIKELY = 1e-4  # A cell with less chance of a change is not looked into.
_LEAST_SLACK, _SLACK = 6, 32  # times beside a cell, in which its change may lie
_TAIL = 0.05  # on either side of an interval


class Cuts(NamedTuple):
    """For each knot (n + 1,), the change in its cell, given the changes on either side."""

    times: AnyArray  # (n + 1, m), those in and near the cell
    shares: AnyArray  # (n + 1, m), the chance of each
    gain: AnyArray  # in −2 log evidence, over no change
    structural: AnyArray  # the chance that it is not only in the size of the noise
    own: AnyArray  # 1, or 0 if it only marks where a long memory gets past the change before it


class Changes(NamedTuple):
    """For each knot (n + 1,), the change that was chosen there, if it is ``kept``."""

    times: AnyArray  # (n + 1, 3): the likeliest, the earliest and the latest
    strength: AnyArray  # its gain over its price
    structural: AnyArray  # bool: whether more changed than the size of the noise
    kept: AnyArray  # bool


def examine(record: Regressands, knots: Knots, total: Sum, division: Division) -> Cuts:
    """Look into the cells that are likely in a ``division``."""
    dtype, width, record = record.counted.dtype, knots.width, informed(record, total)
    places = np.arange(-_SLACK, knots.cells.shape[1] + _SLACK, dtype=np.int32)

    def cut(j: Array) -> Cuts:
        around = jnp.stack([division.before[j], j, division.after[j]])
        before, own, after = knots.times[around]
        found = contrast(record, knots.between(around[:2], around[1:]))
        # A long memory blurs a change, since the first steps after it suit neither side.
        times, slack = width * j + places, jnp.maximum(2 * found.reach.max(), _LEAST_SLACK)
        near = (places >= -slack) & (places < width + slack)
        near &= (2 * times > before + own) & (2 * times < own + after)
        near |= (places >= 0) & (places < width) & (times < after)
        echo = (before > 0) & (own - before < found.reach[1] + width) & (found.reach[1] > 0)
        return Cuts(
            jnp.maximum(times, 0),
            jax.nn.softmax(located(record, knots, around, jnp.where(near, times, -1))),
            found.gain + 2 * knots.odds[j],
            jax.nn.sigmoid(found.beyond / 2 + record.leaps[own]),
            (~echo).astype(dtype),
        )

    zero = jnp.zeros((), dtype)
    plain = Cuts(0 * places, jnp.zeros(len(places), dtype), zero, zero, zero)
    return wherever(division.probability > _LIKELY, cut, plain)


def _over_time(knots: Knots, cuts: Cuts, weights: Array) -> Array:
    """The sum at each time, over the ``cuts`` with those ``weights`` (n + 1,). Padding follows."""
    blank = jnp.zeros(knots.cells.size, weights.dtype)
    return blank.at[cuts.times].add(weights[:, None] * cuts.shares, mode="drop")


def spread(knots: Knots, division: Division, cuts: Cuts, noise: AnyArray) -> Array:
    """Likewise the chance of a change, in the ``noise`` too or not."""
    counts = cuts.own * (noise + (1 - noise) * cuts.structural)
    return jnp.minimum(_over_time(knots, cuts, division.probability * counts), 1)


def _around(total: Sum, chosen: Array, last: Array) -> tuple[Division, Array]:
    """Each likely knot in the place of the ``chosen`` one that is nearest; and which that is."""
    j = jnp.arange(len(chosen), dtype=jnp.int32)
    below = lax.cummax(jnp.where(chosen, j, 0))
    above = lax.cummin(jnp.where(chosen, j, last), reverse=True)
    earlier = (below > 0) & ((above == last) | (j - below <= above - j))
    nearest = jnp.where(earlier, below, above)
    wanted = (total.division.probability + chosen) * chosen.any()
    return Division(wanted, below[nearest - 1], above.take(nearest + 1, mode="clip")), nearest


def _pooled(knots: Knots, total: Sum, cuts: Cuts, chosen: Array, nearest: Array) -> Changes:
    times = jnp.arange(knots.cells.size, dtype=jnp.int32)
    groups = nearest.take(times // knots.width, mode="clip")

    def over(reduce: Callable[..., Array], values: Array) -> Array:
        return reduce(values, groups, len(chosen))

    gains = jnp.where(cuts.shares.any(axis=1), cuts.gain, -NEVER)
    gains -= jax.ops.segment_max(gains, nearest, len(chosen))[nearest]
    odds = _over_time(knots, cuts, jnp.exp(gains / 2))
    chances = odds * reciprocal(over(jax.ops.segment_sum, odds))[groups]
    sums = chances.cumsum() - over(jax.ops.segment_min, chances.cumsum() - chances)[groups]
    reached = chances == over(jax.ops.segment_max, chances)[groups], sums > _TAIL, sums > 1 - _TAIL
    likeliest, low, high = (
        over(jax.ops.segment_min, jnp.where(each & (chances > 0), times, len(times)))
        for each in reached
    )
    likeliest = jnp.where(likeliest < len(times), likeliest, knots.times)
    high = jnp.where(high < len(times), high, likeliest)
    times = jnp.stack([likeliest, jnp.minimum(low, likeliest), jnp.maximum(high, likeliest)], 1)
    return Changes(times, cuts.gain / total.price, cuts.structural > 0.5, chosen & (cuts.own > 0))


def appraised(
    record: Regressands, knots: Knots, total: Sum, chosen: AnyArray, stage: Any = lambda each: each
) -> Changes:
    """The changes at the ``chosen`` knots (n + 1,). Each may move half way to the next.

    ``stage`` may compile each step apart.
    """
    division, nearest = stage(_around)(total, chosen, knots.last)
    cuts = stage(examine)(record, knots, total, division)
    return stage(_pooled)(knots, total, cuts, chosen, nearest)


def settled(first: Changes, again: Changes, threshold: float) -> Changes:
    """Those that were kept at ``first``, as appraised ``again``, if they have that strength."""
    strength = library(first.strength).maximum(first.strength, again.strength)
    enough = strength >= threshold * (1 - 64 * np.finfo(strength.dtype).eps)
    return again._replace(strength=strength, kept=first.kept & enough)
