"""Forecasts from the last operator, and a causal filter that keeps it up to date.

The filter tracks B_t in A_t = W B_t Vᵀ as a random walk. How fast it will walk cannot be known
from the past, as a sudden change shows, so Kalman filters for a ladder of speeds run side by side
and their predictions are averaged, each weighted by its recent record.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._compile import compiled
from tvar_jax.core._data import floating, project_both
from tvar_jax.core._gauge import orthonormal_v, orthonormal_w
from tvar_jax.core._linalg import epsilon
from tvar_jax.core._model import responses
from tvar_jax.core._params import Params, scale_level, slices, stacked, unstacked, with_level
from tvar_jax.core._penalised import data_size
from tvar_jax.core._tridiagonal import small_inverse

# The smoothness penalty that each filter stands for, from a memory of a few steps to a constant.
PENALTIES = (1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e7)
# Records and noise levels are averages over about this many times: enough to know a variance to
# a seventh, and few enough to follow a change in it.
MEMORY = 50


class Filter(NamedTuple):
    """The K filters after the last time that they saw. Data is counted in units of its size."""

    information: Array  # (K, P, P), the precision of a row of B over that of its noise
    record: Array  # (K,), the discounted sum of each filter's squared errors
    scatter: Array  # (R, R), the discounted sum of e eᵀ over the averaged filter's errors
    times: Array  # (), the discounted number of times in those sums


def trust(state: Filter) -> Array:
    """Each filter's weight (K,): the likelihood of its record, with the noise level unknown."""
    floor = epsilon(state.record.dtype) ** 2
    return jax.nn.softmax(-state.times / 2 * jnp.log(state.record + floor))


def _learn(state: Filter, B: Array, u: Array, y: Array, seen: Array) -> tuple[Filter, Array]:
    """Update the filters and their operators B (K, R, P) with one step from u (P,) to y (R,)."""
    identity = jnp.eye(len(u), dtype=u.dtype)[None]
    penalty = jnp.asarray(PENALTIES, u.dtype)[:, None, None]
    J = penalty * (
        jax.vmap(small_inverse)(state.information + penalty * identity) @ state.information
    )
    J = (J + J.mT) / 2 + seen * jnp.outer(u, u)[None]
    # Rounding must not make J indefinite along directions that the data has long left alone.
    floor = 16 * epsilon(u.dtype) * jnp.trace(J, axis1=1, axis2=2)[:, None, None]
    gain = jax.vmap(small_inverse)(J + floor * identity) @ u
    errors = seen * (y[None] - B @ u)
    weights = trust(state)
    error = weights @ errors
    # An error made with an uncertain operator overstates the noise by a known factor.
    noise_share = 1 - weights @ (gain @ u)
    keep = 1 - seen / MEMORY
    following = Filter(
        J,
        keep * state.record + jnp.sum(errors**2, axis=1),
        keep * state.scatter + noise_share * jnp.outer(error, error),
        keep * state.times + seen,
    )
    return following, B + errors[:, :, None] * gain[:, None, :]


def _last_operators(params: Params) -> Array:
    B = slices(params) @ params.X[-1]
    return jnp.broadcast_to(B, (len(PENALTIES), *B.shape))


def _push(lags: Array, newest: Array) -> Array:
    return jnp.concatenate([newest[None], lags[:-1]])


def _lags(params: Params, S: Array) -> tuple[Params, Array]:
    """Stacked ``params``, and z (d, N) for the time after the last columns of S."""
    S = jnp.asarray(floating(S))
    W, G, V, X = (jnp.asarray(factor, S.dtype) for factor in params)
    d = len(V) // len(W)
    if len(S) != len(W) or S.shape[1] < d:
        raise ValueError(f"S of shape {S.shape} must have {len(W)} rows and at least {d} columns.")
    return Params(W, G, V.reshape(d, len(W), -1), X), S[:, ::-1][:, :d].T


def forecast(params: Params, S: Array, steps: int) -> Array:
    """The ``steps`` times (N, steps) after the last d of S (N, T), under the last A_t."""
    params, z = _lags(params, S)
    (W, _, V, X), d = params, len(z)
    B, feedback = slices(params) @ X[-1], jnp.einsum("knb,na->kba", V, W)

    def known(ahead: Array) -> Array:
        """What the given times will add to u that many steps from now."""
        later = (jnp.arange(d) >= ahead)[:, None]
        return jnp.tensordot(jnp.where(later, jnp.roll(z, ahead, axis=0), 0), V, 2)

    # Row j of `pending` holds that for the times so far, j steps from now. No step touches N rows.
    def step(pending: Array, _: None) -> tuple[Array, Array]:
        amplitude = B @ with_level(params, pending[0])
        return jnp.pad(pending[1:], ((0, 1), (0, 0))) + feedback[:reach] @ amplitude, amplitude

    reach = max(min(d, steps), 1)
    return W @ lax.scan(step, lax.map(known, jnp.arange(reach)), length=steps)[1].T


@compiled()
def warm_up(params: Params, WY: Array, U: Array, seen: Array, count: Array | int) -> Filter:
    """Run the filters over the fitted steps from U (P, n) to WY (R, n), where ``seen`` (n,) is 1.

    The steps, and any level of ``params``, are in units of the data's size. Only the first
    ``count`` are the data's: the others pad it, unseen and with the last x_t.
    """
    misfit = seen[None, :] * (WY - responses(params.G, params.X, U))
    # The prior gives each entry of B a variance of one, as befits an operator near the unit circle.
    noise = jnp.sum(misfit**2) / (len(WY) * jnp.maximum(seen.sum(), 1)) + epsilon(U.dtype) ** 0.5
    B, zero = _last_operators(params), jnp.zeros((), U.dtype)
    information = noise * jnp.tile(jnp.eye(len(U), dtype=U.dtype), (len(B), 1, 1))
    start = Filter(information, jnp.zeros_like(B[:, 0, 0]), jnp.zeros_like(WY @ WY.T), zero)

    def step(carry: tuple[Filter, Array], item: tuple[Array, ...]) -> tuple:
        learnt = _learn(*carry, *item[1:])
        return jax.tree.map(functools.partial(jnp.where, item[0]), learnt, carry), None

    return lax.scan(step, (start, B), (jnp.arange(len(seen)) < count, U.T, WY.T, seen))[0][0]


def _advance(params: Params, state: Filter, S: Array, new: Array) -> Array:
    """Predict W's amplitudes (R, k) in each column of ``new`` (N, k), which follows S.

    W and V are orthonormal, and all is in units of the data's size.
    """
    W, z = params.W, S[:, ::-1][:, : len(params.V) // len(S)].T
    V = params.V.reshape(*z.shape, -1)

    def step(carry: tuple[Filter, Array, Array], y: Array) -> tuple:
        state, B, z = carry
        u = with_level(params, jnp.tensordot(z, V, 2))
        prediction = trust(state) @ (B @ u)
        return (*_learn(state, B, u, y @ W, jnp.ones((), u.dtype)), _push(z, y)), prediction

    return lax.scan(step, (state, _last_operators(params), z), new.T)[1].T


@compiled()
def one_step(params: Params, S: Array, new: Array) -> Array:
    """Predict each column of ``new`` (N, k) from earlier columns only: (N, k).

    ``params`` were fitted to S (N, T) with smooth or switching dynamics, and ``new`` continues S.
    The first prediction is that of ``forecast``. After it W and V stay fixed, and the operator
    between them adapts to each column once that column has been predicted.

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> data = np.stack([np.cos(np.arange(70) / 2), np.sin(np.arange(70) / 2)])
    >>> S, new = data[:, :60], data[:, 60:]
    >>> params, _ = core.solve(core.init(S, rank=2), S, dynamics=core.Smooth(ridge=1e-6))
    >>> np.allclose(core.one_step(params, S, new), new, atol=1e-3)
    True
    """
    params, data = stacked(params, S)
    size = data_size(data)
    params = orthonormal_v(orthonormal_w(scale_level(params, 1 / size)))
    if new.ndim != 2 or len(new) != len(params.W):
        raise ValueError(f"new of shape {new.shape} must be {len(params.W)} series by times.")
    WS, U = (part / size for part in project_both(data, params.W, params.V))
    WY = WS[:, len(params.V) :]
    state = warm_up(params, WY, with_level(params, U), jnp.ones_like(U[0]), U.shape[1])
    S, new = (jnp.asarray(part, U.dtype) / size for part in (S, new))
    return size * params.W @ _advance(unstacked(params), state, S, new)
