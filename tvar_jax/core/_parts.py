"""The operator's regression, summed over a fixed number of stretches of time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._drift import Prior, freedom
from tvar_jax.core._states import Steps

_COUNT = 128


class Parts(NamedTuple):
    """Weighted sums over each of n stretches, with Y less what the prior's mean predicts."""

    UU: Array  # (n, P, P)
    UY: Array  # (n, P, R)
    YY: Array  # (n, R, R)
    counts: Array  # (n,), of steps
    spans: Array  # (n,), the times to the next stretch, over which x_t may step
    joins: Array  # (n,), the trials and regimes that begin before the next
    changes: Array  # (), how many of all those are regimes


def _regime_edges(joins: Array, straddling: Array) -> Array:
    """The times (n − 1,) that part the regimes and trials, with T in the room left over.

    The longest come first. Any room after them sets apart the first steps of each regime.
    """
    T, fresh = len(joins), jnp.roll(joins > 0, 1)
    times = jnp.arange(T, dtype=jnp.int32)
    lengths = lax.cummin(jnp.roll(jnp.where(fresh, times, T), -1).at[-1].set(T), reverse=True)
    lengths -= lax.cummax(jnp.where(fresh, times, 0))
    settled = jnp.roll(straddling, 1).at[0].set(False) & ~straddling
    claims = jnp.where(
        fresh, 1 + jnp.maximum(lengths, jnp.roll(lengths, 1)), settled.astype(jnp.int32)
    )
    claims, edges = lax.top_k(jnp.pad(claims, (0, _COUNT)), _COUNT - 1)
    return jnp.sort(jnp.where(claims > 0, edges, T))


def parts_of(
    steps: Steps, Y: Array, weights: Array, ages: Array, order: Array, prior: Prior
) -> Parts:
    """Those of the regimes, if the operator steps between them, and otherwise of equal length."""
    T, P, first = len(Y), steps.U.shape[1], jnp.argmax(ages >= order).astype(jnp.int32)
    spans, joins, straddling = freedom(steps, ages, order, prior)
    (whole, part), number = jnp.divmod(T - first, _COUNT), jnp.arange(_COUNT + 1, dtype=jnp.int32)
    even = first + number * whole + number * part // _COUNT
    inner = jnp.where(prior.by_regimes, _regime_edges(joins, straddling), even[1:-1])

    # Each is the sum of pieces that are no longer than an even one.
    edges = jnp.sort(jnp.concatenate([even, inner]))
    index = edges[:-1, None] + jnp.arange(-(-T // _COUNT), dtype=jnp.int32)[None]
    table = jnp.stack([weights, steps.counted, spans, joins], axis=1)
    rows = jnp.take(jnp.concatenate([steps.U, Y, table], axis=1), index, axis=0, mode="clip")
    rows *= (index < edges[1:, None]).astype(Y.dtype)[:, :, None]
    owners = jnp.sum(edges[:-1, None] >= inner[None], axis=1)
    sums, totals = (
        jax.ops.segment_sum(each, owners, _COUNT, indices_are_sorted=True)
        for each in ((rows[..., :-4] * rows[..., -4:-3]).mT @ rows[..., :-4], rows[..., -3:].sum(1))
    )
    changes = jnp.sum(steps.starts & prior.by_regimes & (ages > order)).astype(Y.dtype)
    return Parts._make([sums[:, :P, :P], sums[:, :P, P:], sums[:, P:, P:], *totals.T, changes])
