"""From the long past to the short state u_t, and the prior mean of the operator that reads it.

V applies the same m filters to the amplitude of every mode: changes between ever longer stretches
of the past, the change that c predicts, and the last value. Each mode gets weights of its own on
them, shrunk towards c, and so does the remainder outside the modes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._evidence import Moments, average, regress, unit_shapes, walk_price
from tvar_jax.core._inputs import terms_of
from tvar_jax.core._lags import errors_of, filtered, lag_moments, steps_of
from tvar_jax.core._linalg import AnyArray, cutoff, library, reciprocal, rounding_variance
from tvar_jax.core._long_filter import (
    LongFilter,
    evened,
    long_filter,
    on_features,
    on_values,
    without_leaps,
)
from tvar_jax.core._summary import Summary

# The leading components of n random walks look like slow cosines, whose steps seem to foretell each
# other by about as much as one step of all n. Dynamics must do clearly better than that.
_CHANCE = 3
# Measured data is never quite of the model's kind, and any supple term gains a little from that.
# Where the past all but fixes the present, an error in such a term compounds over many steps, which
# the evidence of one step cannot see. There it must take this much off the errors' log variance.
_MISFIT = 0.15
_SURE = 25  # a χ² statistic: five standard errors
_RESTING = 1  # step of a long rest is kept, to show its level
_QUICK = 8  # lags: changes within these do not compound


class Steps(NamedTuple):
    """The regression that is left for the modes' operator."""

    Y: Array  # (T, R), the amplitudes
    U: Array  # (T, P), the states: a constant, the inputs' terms, then each filter of each mode
    counted: Array  # (T,), 1 at the steps to learn from
    mean: Array  # (R, P), of the operator's prior
    metric: Array  # (P, P): ‖A‖² is the trace of B metric Bᵀ
    chance: Array  # (), as in ``average``
    caution: Array  # (), what a term that compounds must gain in −2 log evidence
    harmless: Array  # (), the part of that for modes whose errors soon die away
    slow: Array  # (), how many of the last entries of U are such terms
    heard: Array  # (R,), 0 for a mode that is no larger than noise, and so drives no other
    live: Array  # (R,), 0 for a mode that the data lacks
    starts: AnyArray  # (T,), bool: the change points, at which a switching operator steps
    delayed: AnyArray  # (L + 1, Q), ones: the shape of the inputs' terms


class Filters(NamedTuple):
    """What is learnt before the modes meet each other."""

    pooled: LongFilter
    bank: Array  # (d, m), the filters of V
    remainder: Array  # (d,), the filter of what lies outside the modes
    errors: Array  # (n, T), of that filter
    cost: Array  # (), −2 log evidence of all but the modes' operator


def _bank(c: Array, order: Array, m: int) -> tuple[Array, Array, Array]:
    """The filters (d, m) as weights on past steps and the last value, and c's weights (m,) on them.

    Up to order m they span every lag. The third result counts the last filters, which are slow.
    """
    d, dtype = len(c), c.dtype
    lag, slot = jnp.arange(1, d, dtype=dtype)[:, None], jnp.arange(m, dtype=dtype)
    length = jnp.asarray(order, dtype)
    short = length <= m
    # Stretches begin as single times, and lengthen so as to reach the oldest lag.
    reach = jnp.floor(length ** ((slot / max(m - 2, 1)) ** 2) + 0.5)
    stops = jnp.where(short, slot + 1, jnp.maximum(slot + 1, reach))
    starts = jnp.concatenate([0 * stops[:1], stops[:-1]])
    behind = jnp.clip((stops[None] - lag) / (stops - starts)[None], 0, 1)
    changes = jnp.diff(behind, axis=1) * (stops[1:] <= length).astype(dtype)[None]
    by_c = -jnp.cumsum(c[::-1])[::-1][1:]
    is_c = ~short & (slot[:-1] == m - 2)
    changes = jnp.where(is_c[None], by_c[:, None], changes)
    weights = jnp.where(short, jnp.pad(by_c, (0, m))[: m - 1], is_c.astype(dtype))
    slow = 1 + jnp.sum(~short & (is_c | (stops[1:] > _QUICK)))
    features = jnp.pad(changes, ((0, 1), (0, 1))).at[-1, -1].set(1)
    return features, jnp.append(weights, c.sum()), slow


def states(amplitudes: Array, bank: Array, outside: Array) -> Array:
    """u_t (T, P) at each time of ``amplitudes`` (R, T), after the ``outside`` terms (T, 1 + J)."""
    U = filtered(amplitudes, bank).T.reshape(amplitudes.shape[1], -1)
    return jnp.concatenate([outside, U], axis=1)


def _traits(rows: Array, errors: Array, counted: Array) -> tuple[Array, Array, Array]:
    """Of ``rows`` (n, T): the ``errors``' variance if they wander, share foreseen, persistence."""
    shares = counted / jnp.maximum(counted.sum(), 1)
    variance = (rows - (rows @ shares)[:, None]) ** 2 @ shares + rounding_variance(rows.dtype)
    persistence = jnp.clip(1 - steps_of(rows) ** 2 @ shares / (2 * variance), 0, 1)
    missed = errors**2 @ shares
    return persistence**2 * missed, jnp.clip(1 - missed / variance, 0, 1), persistence


def _heard(summary: Summary, A: Array, rest: Array, live: Array, foreseen: Array) -> Array:
    """From 0 to 1, as each mode outgrows what noise gives, or is ``foreseen`` beyond chance.

    The largest component of noise lies at the edge of the Marchenko-Pastur law.
    """
    held = summary.held.astype(A.dtype)
    N, T = summary.stands_for * summary.say.sum(), held.sum()
    outside = summary.stands_for * summary.say @ rest**2 @ held / jnp.maximum(N - live.sum(), 1)
    edge = (1 + jnp.sqrt(N / T)) ** 2 * outside + rounding_variance(A.dtype)
    large = 4 * (A**2 @ held / edge - 1.1)
    return jnp.clip(jnp.maximum(large, T * foreseen / _SURE - 1), 0, 1)


def _driven(errors: Array, terms: Array, counted: Array) -> Array:
    """From 0 to 1, as one of the ``terms`` (T, J) foretells each row of ``errors`` (R, T)."""
    errors *= counted[None]
    squares = (errors @ terms) ** 2 * reciprocal(errors**2 @ terms**2)
    return jnp.clip(2 * squares.max(axis=1) / _SURE - 1, 0, 1)


def _own(data: Moments, slow: Array, *prices: Array) -> tuple[Array, Array]:
    found = regress(data, unit_shapes(jnp.eye(len(data.UU), dtype=data.UU.dtype), data))[0]
    mean, _, cost, _ = average(data, found, slow, *prices)
    return mean[:, 0], cost


def learnt_from(summary: Summary, first: AnyArray) -> AnyArray:
    """The times (T,) with ``first`` before them, but for a rest that lasts into the later half.

    Such a rest fits any operator exactly, and would make the few steps after it seem sure.
    """
    rows, ages, xp = summary.rows, summary.ages, library(summary.rows)
    moved = xp.pad(xp.any(abs(xp.diff(rows, axis=1)) > cutoff(rows.dtype), axis=0), (1, 0))
    begun = xp.cumsum(moved & (ages > 0), dtype=np.int32) > 0
    kept = xp.pad(begun, (0, _RESTING), constant_values=True)[_RESTING:]
    return (ages >= first) & (kept | ~begun[-1] | (2 * xp.sum(begun) >= xp.sum(ages >= 0)))


def learn_filters(
    summary: Summary,
    order: Array,
    first: Array,
    *,
    lags: int,
    filters: int,
    delays: int,
    unbroken: bool,
) -> tuple[Filters, Steps]:
    """Fit c and the filters shrunk towards it, to the steps with ``first`` times before them.

    ``lags`` is at least the ``order``, and ``unbroken`` says that there are no trials.
    """
    rows, W, dtype = summary.rows, summary.W, summary.rows.dtype
    within, R = learnt_from(summary, first).astype(dtype), W.shape[1]
    counted = within * summary.held.astype(dtype)
    A, live = W.T @ rows, jnp.any(W != 0, axis=0).astype(dtype)
    rest = rows - W @ A

    def moments(whole: Array) -> tuple[Array, Array]:
        evenly, series = evened(jnp.where(whole, rows, rest), summary.say, within)
        evenly = lax.cond(whole, without_leaps, lambda same, _: same, evenly, within)
        return lag_moments(evenly, within, lags, unbroken), series

    # One after the other, since on a long record their transforms take most of the memory.
    M, series = lax.map(moments, jnp.array([True, False]))
    pooled = long_filter(M[0], order, series[0], within.sum())

    features, centre, slow = _bank(pooled.weights, order, filters)
    bank = on_values(features)
    terms = summary.level * jnp.ones_like(counted)[:, None]
    if delays:
        terms = jnp.hstack([terms, terms_of(summary.inputs, summary.ages, pooled.weights, delays)])
    U, first = states(A, bank, terms), terms.shape[1]
    own = U[:, first:].reshape(len(U), filters, R).T * counted[None, None]
    errors = A * counted[None] - jnp.einsum("j,rjt->rt", centre, own)
    floors = 8 * cutoff(dtype) * steps_of(A) ** 2 @ counted * reciprocal(counted.sum())
    each = Moments(
        own @ own.mT,
        own @ errors[:, :, None],
        jnp.sum(errors**2, axis=1)[:, None, None],
        counted.sum() * live,
        floors + rounding_variance(dtype),
        jnp.ones((R, 1), dtype),
    )
    outside = on_features(
        M[1], features, (features @ centre).at[-1].add(-1), series[1] * within.sum()
    )
    wandering, foreseen, _ = _traits(A, errors, counted)
    caution = _MISFIT * counted.sum() * live * foreseen**2
    unexplained, _, lasting = _traits(rest, errors_of(rest, pooled.weights), counted)
    chance = _CHANCE * summary.stands_for * summary.say @ unexplained
    later = _CHANCE * wandering @ np.tri(R, k=-1, dtype=dtype)
    # What is left of random walks once k components are out returns k times sooner than they do.
    before = jnp.append(jnp.arange(R, dtype=dtype), live.sum())
    # Even so it lasts from one time to the next, and a remainder that does not is no such thing.
    walks = series[1] * jnp.minimum(2 * summary.say @ lasting / summary.say.sum(), 1) ** 2
    prices = walk_price((1 + 2 * before) * jnp.append(live, walks))
    weights, costs = jax.vmap(_own, (0, None, 0, 0, 0))(
        jax.tree.map(lambda a, b: jnp.concatenate([a, b[None]]), each, outside),
        slow,
        prices + jnp.append(caution, 0),
        jnp.append(chance + later, 0),
        jnp.append(walk_price(0 * live), prices[R]),  # Recent changes can mimic that return.
    )
    weights += centre[None]
    missed = A - jnp.einsum("rj,rjt->rt", weights[:R], own)
    heard = _heard(summary, A, rest, live, _traits(A, missed, counted)[1])
    if delays:
        heard = jnp.maximum(heard, _driven(missed, terms[:, 1:], counted))
    by_mode = weights[R:] + heard[:, None] * (weights[:R] - weights[R:])
    mean = (by_mode[:, :, None] * jnp.diag(live)[:, None, :]).reshape(R, -1)
    metric = jnp.pad(jnp.kron(bank.T @ bank, jnp.diag(live)), (first, 0))
    metric += jnp.diag(jnp.asarray(np.arange(len(metric)) < first, dtype).at[0].set(summary.level))
    remainder = bank @ weights[R]
    return (
        Filters(pooled, bank, remainder, errors_of(rest, remainder), costs[R] + pooled.occam),
        Steps(
            A.T,
            U,
            counted,
            jnp.pad(mean, ((0, 0), (first, 0))),
            metric,
            chance,
            caution.sum(),
            caution @ jnp.clip(3 - 4 * foreseen, 0, 1),
            slow * R,
            heard,
            live,
            jnp.zeros(len(counted), bool),
            jnp.ones((delays + 1, summary.inputs.shape[1]), dtype),
        ),
    )
