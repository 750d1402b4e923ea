"""The paper's start: the leading singular vectors of Y, Z and Sᵀ."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._compile import compiled
from tvar_jax.core._data import (
    Data,
    combine,
    combine_y,
    combine_z,
    floating,
    lagged,
    largest,
    pad_times,
    project,
    shift_lags,
    sum_lags,
)
from tvar_jax.core._eigen import iterated_vectors, random_guess
from tvar_jax.core._gauge import gram_schmidt
from tvar_jax.core._linalg import cutoff, reciprocal, root
from tvar_jax.core._memory import predictive_columns
from tvar_jax.core._model import features
from tvar_jax.core._params import Params, unstacked

_UNREACHED = 1e-7  # A mode reached this weakly would need an X too large to keep its digits.


def grams(operands: tuple[Data, Array, Array], rows: Array) -> Array:
    """Apply Yᵀ Y, Zᵀ Z and Sᵀ S to rows (3, k, T). The first two ignore the first d times.

    The operands are S, a factor that keeps its squares in range, and the ``live`` steps.
    """
    S, scale, live = operands
    d, k = S.shape[1] - len(live), rows.shape[1]
    y, z, s = rows
    spread = jnp.concatenate(
        [pad_times(live[None] * y[:, d:], d), s, shift_lags(live[None] * z[:, d:], d)]
    )
    images = scale * project(S, scale * combine(S, spread))
    y, s, z = jnp.split(images, [k, 2 * k])
    return jnp.stack(
        [pad_times(live[None] * y[:, d:], d), pad_times(live[None] * sum_lags(z, d), d), s]
    )


@compiled("count")
def singular_vectors(S: Data, live: Array, count: int) -> tuple[Array, ...]:
    """The leading right singular vectors of Y, of Z and of S, each as rows (count, T - d).

    ``live`` (T - d,) is one at the steps of the data, and zero between trials and in padding.
    """
    operands = (S, lax.stop_gradient(reciprocal(largest(S))), live)
    guess = jnp.asarray(random_guess(3, count, S.shape[1]), S.dtype)
    return jnp.unstack(
        live[None, None] * iterated_vectors(grams, count, operands, guess)[:, :, -len(live) :]
    )


def _unit_columns(B: Array) -> Array:
    """Scale each mode (the last axis) to unit length."""
    return B * reciprocal(root(jnp.sum(B**2, axis=tuple(range(B.ndim - 1)), keepdims=True)))


def off_the_saddle(live: Array, y: Array, z: Array, s: Array) -> list[Array]:
    """z (R, T - d) and s (Rt, T - d), with fixed noise if the sweeps could not get going from them.

    On symmetric data, such as a pure wave, one of the right singular vectors y (R, T - d) of Y can
    be orthogonal to every s_t ⊗ z_t. The first G then ignores that mode, and W loses it for good.
    """
    size = live.sum() ** 0.5
    reach = y @ features(s.T, z) * size
    values = jnp.linalg.svd(lax.stop_gradient(reach), compute_uv=False)
    stuck = jnp.sum(values > max(_UNREACHED, 4 * cutoff(y.dtype))) < jnp.sum(
        jnp.any(y != 0, axis=1)
    )
    rows = jnp.concatenate([z, s])
    noise = (
        np.random.default_rng(0).standard_normal(rows.T.shape).T.astype(y.dtype) * live[None] / size
    )
    moved = stuck & jnp.any(rows != 0, axis=1, keepdims=True)
    return jnp.split(jnp.where(moved, rows + noise, rows), [len(z)])


@compiled()
def from_vectors(S: Data, live: Array, y: Array, z: Array, s: Array) -> Params:
    """The start, from right singular vectors of Y and Z (R, T - d) and of S (Rt, T - d) as rows."""
    z, s = off_the_saddle(live, y, z, s)
    scale = lax.stop_gradient(reciprocal(largest(S)))
    W, V = _unit_columns(scale * combine_y(S, y)), _unit_columns(scale * combine_z(S, z))
    G = jnp.zeros((len(y), len(s) * len(y)), S.dtype)
    return unstacked(Params(W, G, V, s.T))


def _with_state(params: Params, S: Data, state_rank: int | None, level: bool) -> Params:
    """The start with the predictive state of W's amplitudes for V, or a level, or both."""
    (W, _, V, X), d = params, S.shape[1] - len(params.X)
    if state_rank is not None:
        A, R = project(S, W) * lax.stop_gradient(reciprocal(largest(S))), W.shape[1]
        ahead = min(d, (len(X) + 1) // 2)
        rows = lagged(pad_times(A, 0, 1), d + ahead)
        rows -= float(level) * rows.mean(axis=1, keepdims=True)
        F, Z = jnp.split(rows, [ahead * R])
        columns, spare = predictive_columns(Z.T, F.T, R)
        lags = gram_schmidt(columns, jnp.asarray(spare))[0][:, :state_rank]
        V = (W[None] @ lags.reshape(d, R, -1)).reshape(-1, state_rank)
    return Params(W, jnp.zeros((W.shape[1], X.shape[1] * (V.shape[1] + level)), S.dtype), V, X)


@compiled("rank", "order", "time_rank", "state_rank", "level")
def init(
    S: Data,
    rank: int,
    order: int = 1,
    time_rank: int | None = None,
    state_rank: int | None = None,
    level: bool = False,
) -> Params:
    """Start a fit of S (N, T) from its leading singular vectors, without a full SVD.

    W and V are the first ``rank`` left singular vectors of Y and Z. X is rows ``order`` onwards of
    the first ``time_rank`` (by default ``rank``) right singular vectors of S. Modes beyond the
    data's own rank are zero, and so is G, which a sweep updates first. Where a symmetry of the data
    makes this start a saddle point, fixed noise is added to V and X.

    Two additions suit penalised dynamics. With ``state_rank``, V has that many columns: the
    combinations of the last ``order`` times that best predict the times to come. With ``level``,
    the model has an intercept, which varies in time as the operator does.

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> S = np.random.default_rng(0).random((6, 40))
    >>> [factor.shape for factor in core.init(S, rank=3, order=2)]
    [(6, 3), (3, 9), (12, 3), (38, 3)]
    >>> [factor.shape for factor in core.init(S, 2, order=5, time_rank=1, state_rank=4, level=True)]
    [(6, 2), (2, 5), (30, 4), (35, 1)]
    """
    S = floating(S)
    (N, T), time_rank = S.shape, rank if time_rank is None else time_rank
    if not (order >= 1 and 1 <= rank <= min(N, T - order) and 1 <= time_rank <= T - order):
        raise ValueError(
            f"Rank {rank}, time rank {time_rank} and order {order} do not suit S of shape "
            f"{S.shape}. Choose order >= 1, a rank from 1 to min(N, T - order), and a time rank "
            "from 1 to T - order."
        )
    if state_rank is not None and not 1 <= state_rank <= order * rank:
        raise ValueError(
            f"State rank {state_rank} does not suit {order} lags of {rank} modes. Choose one from "
            f"1 to {order * rank}."
        )
    live = jnp.ones(T - order, S.dtype)
    y, z, s = singular_vectors(S, live, max(rank, time_rank))
    params = from_vectors(S, live, y[:rank], z[:rank], s[:time_rank])
    return _with_state(params, S, state_rank, level)
