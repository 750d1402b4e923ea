"""The short state that a long past comes down to: the columns of V.

These functions take second moments, so their cost does not depend on the length of the record.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from tvar_jax.core._compile import compiled
from tvar_jax.core._gauge import gram_schmidt
from tvar_jax.core._linalg import cutoff, left_vectors, root


def _whitener(M: Array, ridge: Array | float) -> Array:
    """C with Cᵀ (M + ridge I) C = I, for a positive semidefinite M (q, q)."""
    identity = jnp.eye(len(M), dtype=M.dtype)
    floor = cutoff(M.dtype) * jnp.trace(M) + jnp.finfo(M.dtype).tiny ** 0.25
    factor = jnp.linalg.cholesky(M + (ridge + floor) * identity)
    return solve_triangular(factor, identity, lower=True).T


@compiled()
def canonical(ZZ: Array, ZF: Array, FF: Array, ridge: Array | float) -> tuple[Array, Array]:
    """The combinations (q, q) of the past z that best predict the future f, and how well (q,).

    ZZ (q, q), ZF (q, h) and FF (h, h) are the moments of z and f. The result is their canonical
    correlations, largest first. Those of a linear system with p states vanish after the first p,
    whatever its measurement noise, and the first p combinations are then its Kalman filter.
    """
    past = _whitener(ZZ, ridge)
    coupling = past.T @ ZF @ _whitener(FF, ridge)
    turn = left_vectors(coupling)
    return past @ turn, root(jnp.sum((turn.T @ coupling) ** 2, axis=1))


@compiled()
def predictive_basis(ZZ: Array, ZF: Array, FF: Array, first: Array, ridge: Array | float) -> Array:
    """Orthonormal combinations (q, q) of the past, the most useful first.

    The moments are as for ``canonical``, and ``first`` (h,) is true for the entries of f that are
    the very next time. The leading columns, one for each of those, are all that a constant
    operator reads. The others carry what will matter later.
    """
    next_time = canonical(ZZ, ZF * first[None, :], FF * jnp.outer(first, first), ridge)[0]
    count, q = jnp.sum(first), len(ZZ)
    later = jnp.roll(canonical(ZZ, ZF, FF, ridge)[0], count, axis=1)
    columns = jnp.where(jnp.arange(q)[None, :] < count, next_time, later)
    columns /= jnp.linalg.norm(columns, axis=0, keepdims=True)
    spare = jnp.cos(jnp.outer(jnp.arange(q) + 0.5, jnp.arange(q)) * jnp.pi / q).astype(ZZ.dtype)
    return gram_schmidt(columns, spare)[0]
