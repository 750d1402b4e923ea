"""What may be said of each change in a division: when it came, how surely, and whether it counts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._divisions import Division, Sum, informed
from tvar_jax.core._knots import Knots, located, wherever
from tvar_jax.core._linalg import AnyArray, library, reciprocal
from tvar_jax.core._memories import Record
from tvar_jax.core._stretch_evidence import NEVER, contrast

_LIKELY = 1e-4  # A cell with less chance of a change is not looked into.
_TAIL = 0.05  # on either side of an interval


class Cuts(NamedTuple):
    """For each knot (n + 1,), the change in its cell, given the changes on either side."""

    shares: AnyArray  # (n + 1, W), the chance of each time of the cell
    gain: AnyArray  # in −2 log evidence, over no change
    structural: AnyArray  # the chance that it is not only in the size of the noise
    own: AnyArray  # 1, or 0 if it only marks where a long memory gets past the change before it


class Changes(NamedTuple):
    """For each knot (n + 1,), the change that was chosen there, if it is ``kept``."""

    times: AnyArray  # (n + 1, 3): the likeliest, the earliest and the latest
    strength: AnyArray  # its gain over its price
    structural: AnyArray  # bool: whether more changed than the size of the noise
    kept: AnyArray  # bool


def examine(record: Record, knots: Knots, total: Sum, division: Division) -> Cuts:
    """Look into the cells that are likely in a ``division``."""
    dtype, width = record.counted.dtype, jnp.sum(knots.cells[0] >= 0)
    record = informed(record, total)

    def cut(j: Array) -> Cuts:
        before, after = division.before[j], division.after[j]
        found = contrast(record, knots.between(jnp.stack([before, j]), jnp.stack([j, after])))
        echo = (before > 0) & (knots.times[j] - knots.times[before] < found.reach + width)
        return Cuts(
            jax.nn.softmax(located(record, knots, before, j, after)),
            found.gain + 2 * knots.odds[j],
            jax.nn.sigmoid(found.beyond / 2),
            (~echo | (found.reach == 0)).astype(dtype),
        )

    zero = jnp.zeros((), dtype)
    plain = Cuts(jnp.zeros(knots.cells.shape[1], dtype), zero, zero, zero)
    return wherever(division.probability > _LIKELY, cut, plain)


def spread(knots: Knots, division: Division, cuts: Cuts, noise: AnyArray) -> AnyArray:
    """The chance (n + 1, W) of a change at each time of each cell, in the ``noise`` too or not."""
    counts = cuts.own * (noise + (1 - noise) * cuts.structural)
    return (division.probability * counts)[:, None] * cuts.shares * (knots.cells >= 0)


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
    def over(reduce: Callable[..., Array], values: Array) -> Array:
        return reduce(values.ravel(), groups.ravel(), len(chosen))

    groups, never = jnp.broadcast_to(nearest[:, None], cuts.shares.shape), knots.times[-1]
    gains = jnp.where(cuts.shares > 0, cuts.gain[:, None], -NEVER)
    odds = jnp.exp((gains - over(jax.ops.segment_max, gains)[groups]) / 2) * cuts.shares
    chances = odds * reciprocal(over(jax.ops.segment_sum, odds))[groups]
    sums = chances.cumsum().reshape(chances.shape)
    sums -= over(jax.ops.segment_min, sums - chances)[groups]
    reached = chances == over(jax.ops.segment_max, chances)[groups], sums > _TAIL, sums > 1 - _TAIL
    likeliest, low, high = (
        over(jax.ops.segment_min, jnp.where(each & (chances > 0), knots.cells, never))
        for each in reached
    )
    times = jnp.stack([likeliest, jnp.minimum(low, likeliest), jnp.maximum(high, likeliest)], 1)
    return Changes(times, cuts.gain / total.price, cuts.structural > 0.5, chosen & (cuts.own > 0))


def appraised(
    record: Record, knots: Knots, total: Sum, chosen: AnyArray, stage: Any = lambda each: each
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
