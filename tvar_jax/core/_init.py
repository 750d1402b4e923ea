"""The paper's start: the leading singular vectors of Y, Z and Sᵀ."""

import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._compile import compiled
from tvar_jax.core._data import (
    Data,
    combine,
    combine_y,
    combine_z,
    floating,
    largest,
    pad_times,
    project,
    shift_lags,
    sum_lags,
)
from tvar_jax.core._eigen import leading_vectors, random_guess
from tvar_jax.core._linalg import reciprocal, root
from tvar_jax.core._params import Params, unstacked


def _grams(operands: tuple[Data, Array, Array], rows: Array) -> Array:
    """Apply Yᵀ Y, Zᵀ Z and Sᵀ S to rows (3, k, T). The first two ignore the first d times.

    The operands are S, a factor that keeps its squares in range, and an array of length d.
    """
    S, scale, lags = operands
    d, k = len(lags), rows.shape[1]
    y, z, s = rows
    spread = jnp.concatenate([pad_times(y[:, d:], d), s, shift_lags(z[:, d:], d)])
    images = scale * project(S, scale * combine(S, spread))
    y, s, z = jnp.split(images, [k, 2 * k])
    return jnp.stack([pad_times(y[:, d:], d), pad_times(sum_lags(z, d), d), s])


def _unit_columns(B: Array) -> Array:
    """Scale each mode (the last axis) to unit length."""
    return B * reciprocal(root(jnp.sum(B**2, axis=tuple(range(B.ndim - 1)), keepdims=True)))


@compiled("rank", "order", "time_rank")
def init_from(S: Data, guess: Array, rank: int, order: int, time_rank: int) -> Params:
    """``init`` from a guess (3, b, T) at the right singular vectors, which only affects the time."""
    scale = lax.stop_gradient(reciprocal(largest(S)))
    operands = (S, scale, jnp.zeros(order, S.dtype))
    y, z, s = leading_vectors(_grams, max(rank, time_rank), operands, guess)[:, :, order:]
    W = _unit_columns(scale * combine_y(S, y[:rank]))
    V = _unit_columns(scale * combine_z(S, z[:rank]))
    return unstacked(Params(W, jnp.zeros((rank, time_rank * rank), S.dtype), V, s[:time_rank].T))


@compiled("rank", "order", "time_rank")
def init(S: Data, rank: int, order: int = 1, time_rank: int | None = None) -> Params:
    """Start a fit of S (N, T) from its leading singular vectors, without a full SVD.

    W and V are the first ``rank`` left singular vectors of Y and Z. X is rows ``order`` onwards of
    the first ``time_rank`` (by default ``rank``) right singular vectors of S. Modes beyond the
    data's own rank are zero, and so is G, which a sweep updates first.

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> S = np.random.default_rng(0).random((6, 40))
    >>> [factor.shape for factor in core.init(S, rank=3, order=2)]
    [(6, 3), (3, 9), (12, 3), (38, 3)]
    """
    S = floating(S)
    (N, T), time_rank = S.shape, rank if time_rank is None else time_rank
    if not (order >= 1 and 1 <= rank <= min(N, T - order) and 1 <= time_rank <= T - order):
        raise ValueError(
            f"Rank {rank}, time rank {time_rank} and order {order} do not suit S of shape "
            f"{S.shape}. Choose order >= 1, a rank from 1 to min(N, T - order), and a time rank "
            "from 1 to T - order."
        )
    guess = jnp.asarray(random_guess(3, max(rank, time_rank), T), S.dtype)
    return init_from(S, guess, rank, order, time_rank)
