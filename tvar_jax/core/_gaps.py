"""The values in gaps, given the times on both sides: one least-squares problem, never formed.

Every time with a whole past contributes its error under the model. The first d times of a recording
have none, and are tied to the times after them by the filters run backwards, as a stationary series
allows.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._cg import cg_from_zero
from tvar_jax.core._fitted import Model
from tvar_jax.core._lags import errors_of
from tvar_jax.core._linalg import cutoff, epsilon, whitening
from tvar_jax.core._states import states
from tvar_jax.core._summary import guessed

_DRAW_STEPS = 25  # Each draw starts from the one before, so together they converge.
_MOST_STEPS = 300


class Gaps(NamedTuple):
    """The problem for n rows of T times. The model's X and h_t have a row for every time."""

    model: Model
    missing: Array  # (n, T), 1 in a gap
    forward: Array  # (T,), the weight of each time's error
    backward: Array  # (T,), that of its error when predicted from the later times


def pose(model: Model, seen: Array, ages: Array, order: Array | int) -> Gaps:
    """The problem of what is not ``seen`` (n, T), at times of these ``ages`` in their trials."""
    dtype, T = model.G.dtype, len(ages)
    times = jnp.arange(T, dtype=ages.dtype)
    ends = jnp.where(jnp.append(ages[1:] <= 0, True), times, T)
    early = (ages >= 0) & (ages < order) & (lax.cummin(ends, reverse=True) - times >= order)
    model = model._replace(converged=None)  # All that is left can be differentiated.
    forward = (ages >= order).astype(dtype) * lax.rsqrt(model.volatility.path)
    return Gaps(model, (~seen & (ages >= 0)[None]).astype(dtype), forward, early.astype(dtype))


def step_errors(model: Model, rows: Array, level: float = 1.0) -> tuple[Array, Array]:
    """The errors of the modes (R, T) and of the remainder (n, T), for an X of T rows or of one."""
    A = model.W.T @ rows
    effects = jnp.einsum("krp,tp->krt", model.G, states(A, model.bank, level))
    inside = A - jnp.sum(effects * model.X.T[:, None], axis=0)
    return inside, errors_of(rows - model.W @ A, model.remainder)


def _distances(gaps: Gaps, rows: Array, level: float) -> tuple[Array, ...]:
    """Arrays whose sum of squares is −2 log density of ``rows``, up to a constant."""
    model, W, noise = gaps.model, gaps.model.W, gaps.model.noise
    inside, outside = step_errors(model, rows, level)
    A, turned = W.T @ rows[:, ::-1], rows[:, ::-1]
    early = W @ errors_of(A, model.pooled) + errors_of(turned - W @ A, model.remainder)
    return (
        *noise.whiten(W, (W @ inside + outside) * gaps.forward[None]),
        *noise._replace(modes=model.opening).whiten(W, early[:, ::-1] * gaps.backward[None]),
    )


def _spread(gaps: Gaps, unit: Array) -> Array:
    """From numbers of size one (n, T) to changes of the gaps that are about as likely."""
    W, (modes, K, own) = gaps.model.W, gaps.model.noise
    precision = jnp.sum((W @ whitening(modes)[0].T) ** 2, axis=1)
    rest = (1 - 2 * jnp.sum(K * W, axis=1)) / own + jnp.sum(W @ (K.T / own[None] @ K) * W, axis=1)
    alone = unit * lax.rsqrt(precision + jnp.maximum(rest, epsilon(W.dtype) ** 0.5 / own))[:, None]
    inside = W.T @ unit
    outside = jnp.sqrt(own)[:, None] * (unit - W @ inside)
    together = K @ (jnp.linalg.cholesky(modes) @ inside - W.T @ outside) + outside
    return gaps.missing * jnp.where(jnp.all(gaps.missing > 0, axis=0)[None], together, alone)


def _effect(gaps: Gaps, unit: Array) -> tuple[Array, ...]:
    return _distances(gaps, _spread(gaps, unit), 0.0)


def _pulled_back(gaps: Gaps, distances: tuple[Array, ...]) -> Array:
    return jax.linear_transpose(functools.partial(_effect, gaps), gaps.missing)(distances)[0]


def _normal(gaps: Gaps, unit: Array) -> Array:
    return _pulled_back(gaps, _effect(gaps, unit)) + cutoff(unit.dtype) * unit


def expected(gaps: Gaps, rows: Array) -> Array:
    """``rows`` (n, T), with the guess in each gap moved to its expected value."""
    pull = _pulled_back(gaps, _distances(gaps, rows, 1.0))
    # Squared norms of an unscaled right-hand side can leave the range of float32.
    size = lax.stop_gradient(jnp.maximum(jnp.abs(pull).max(), 1))
    normal, tolerance = functools.partial(_normal, gaps), epsilon(rows.dtype) ** 0.55
    unit = jax.scipy.sparse.linalg.cg(normal, pull / size, tol=tolerance, maxiter=_MOST_STEPS)[0]
    return rows - size * _spread(gaps, unit)


def _signs(like: Array, stream: int) -> Array:
    """Fixed ±1 (n, T) that pass for random, counted from the last time so as to suit padding."""
    n, T = like.shape
    row, time = jnp.arange(n, dtype=jnp.uint32), jnp.arange(T, dtype=jnp.uint32)[::-1]
    bits = (4 * row + np.uint32(stream))[:, None] * np.uint32(0x9E3779B1) + time[None]
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):  # MurmurHash3's last step
        bits = (bits ^ (bits >> shift)) * np.uint32(factor)
    return 1 - 2 * (bits >> 31).astype(like.dtype)


def drawn(gaps: Gaps, rows: Array) -> Array:
    """``rows`` (n, T), with each gap moved towards a draw from its conditional law.

    Expected values are smoother than data, and a model fitted to them would learn that.
    """
    W, parts = gaps.model.W, _distances(gaps, rows, 1.0)
    shocks = [_signs(rows, stream) for stream in range(4)]
    shocks[::2] = [W.T @ each for each in shocks[::2]]
    pull = _pulled_back(gaps, tuple(a - b for a, b in zip(parts, shocks, strict=True)))
    return rows - _spread(gaps, cg_from_zero(_normal, gaps, pull, _DRAW_STEPS))


def filled(model: Model, values: Array, seen: Array, ages: Array, order: Array | int) -> Array:
    """``values`` (n, T), with its expected value wherever it is not ``seen``.

    The model's X and h_t have a row for each of the T times, or one for all.
    """
    return expected(pose(model, seen, ages, order), guessed(values, seen, model.W))
