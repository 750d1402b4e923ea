"""Orthonormal factors for the same A_t, in which the norms of A_t are those of x_t.

Gram-Schmidt is used because its result is a smooth function of its input, even where singular
values repeat, and because it takes only inner products, so a sharded factor is never gathered.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from tvar_jax.core._linalg import cutoff, epsilon, reciprocal, root
from tvar_jax.core._params import Params, from_slices, has_level, slices


@jax.jit
def gram_schmidt(F: Array, spare: Array | None = None) -> tuple[Array, Array]:
    """Q with orthonormal columns and C (k, k) with F = Q C, for F (..., k).

    A column that depends on earlier ones is replaced by that of ``spare``, or else by zero.
    """
    rows = jnp.moveaxis(F, -1, 0)
    axes = tuple(range(F.ndim - 1))
    peak = lax.stop_gradient(jnp.max(jnp.abs(F)))
    noise, faint = 16 * epsilon(F.dtype), 16 * cutoff(F.dtype)

    def outside(Q: Array, column: Array) -> Array:
        return column - jnp.tensordot(jnp.tensordot(Q, column, column.ndim), Q, 1)

    def add(j: Array, Q: Array) -> Array:
        # Dividing by the peak keeps the squares in range.
        column = outside(Q, rows[j] * reciprocal(peak))
        left = jnp.max(jnp.abs(column))
        # Normalising a faint remainder would magnify its derivative again at every sweep.
        column = jnp.where(left > faint, column, lax.stop_gradient(column))
        fallback = 0 if spare is None else outside(Q, spare[..., j])
        # The second pass removes what rounding left of the first.
        column = outside(Q, jnp.where(left > noise, column, fallback))
        length = root(jnp.sum(column**2))
        return Q.at[j].set(column * reciprocal(length, length > noise / 2))

    Q = jnp.moveaxis(lax.fori_loop(0, len(rows), add, jnp.zeros_like(rows)), 0, -1)
    return Q, jnp.tensordot(Q, F, (axes, axes))


def orthonormal_w(params: Params) -> Params:
    """The same A_t with orthonormal W."""
    W, C = gram_schmidt(params.W)
    return params._replace(W=W, G=C @ params.G)


def orthonormal_v(params: Params) -> Params:
    """The same A_t with orthonormal V (d, N, P)."""
    V, C = gram_schmidt(params.V)
    C = block_diag(C, jnp.ones((1, 1), C.dtype)) if has_level(params) else C
    return params._replace(V=V, G=(params.G.reshape(-1, len(C)) @ C.T).reshape(params.G.shape))


def orthonormal_x(params: Params) -> Params:
    """The same A_t with orthonormal X."""
    X, C = gram_schmidt(params.X)
    return params._replace(X=X, G=from_slices(slices(params) @ C.T))


def orthonormal_slices(params: Params) -> Params:
    """The same A_t with orthonormal time slices of G.

    An unused slice is given an arbitrary new direction, so that a later X step can take it up.
    """
    F = slices(params)
    spare = jnp.asarray(np.random.default_rng(0).standard_normal(F.shape), F.dtype)
    Q, C = gram_schmidt(F, spare)
    return params._replace(G=from_slices(Q), X=params.X @ C.T)
