"""Minimum-norm solutions of one small system at each time.

Time is the last axis, so that each elimination step is one vector operation over all times. A
LAPACK call for each time costs many times more, and is kept for singular systems.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._compile import precise
from tvar_jax.core._linalg import cutoff, reciprocal


def apply_each(M: Array, x: Array) -> Array:
    """M_t x_t: (m, n, T), (n, T) -> (m, T)."""
    return jnp.sum(M * x[None], axis=1)


def apply_each_transposed(M: Array, y: Array) -> Array:
    """M_tᵀ y_t: (m, n, T), (m, T) -> (n, T)."""
    return jnp.sum(M * y[:, None], axis=0)


def _eliminate(M: Array) -> tuple[Array, Array]:
    """Reduce [M_t | I] to [I | M_t⁺] by reflections: (m, n, T) -> (n, m, T), and if it is sound."""
    m, n, T = M.shape
    rows = jnp.arange(m)[:, None]
    identity = jnp.broadcast_to(jnp.eye(m, dtype=M.dtype)[:, :, None], (m, m, T))

    def clear_column(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        B, smallest = state
        column = B[:, j]
        lower = jnp.where(rows >= j, column, 0)
        length = jnp.sqrt(jnp.sum(lower**2, axis=0))
        pivot = jnp.where(column[j] < 0, length, -length)
        normal = lower - jnp.where(rows == j, pivot[None], 0)
        along = apply_each_transposed(B, normal) * reciprocal(-pivot * normal[j])[None]
        row = (B[j] - normal[j][None] * along) * reciprocal(pivot)[None]
        update = jnp.where((rows < j)[:, None], row[None], along[None])
        B = jnp.where((rows == j)[:, None], row[None], B - column[:, None] * update)
        return B, jnp.minimum(smallest, length)

    size = jnp.sqrt(jnp.sum(M**2, axis=(0, 1)))
    B, smallest = lax.fori_loop(0, n, clear_column, (jnp.concatenate([M, identity], axis=1), size))
    P = B[:n, n:]
    condition = size * jnp.sqrt(jnp.sum(P**2, axis=(0, 1)))
    sound = (smallest >= cutoff(M.dtype) * size) & (condition * cutoff(M.dtype) < 1)
    return jnp.where((size > 0)[None, None], P, 0), jnp.all(sound)


def _by_svd(M: Array) -> Array:
    """M_t⁺ whatever its rank: (m, n, T) -> (n, m, T)."""
    return jax.vmap(lambda M_t: jnp.linalg.pinv(M_t, rtol=cutoff(M.dtype)), 2, 2)(M)


@jax.custom_jvp
@precise
def _pseudoinverses(M: Array) -> Array:
    """M_t⁺: (m, n, T) -> (n, m, T)."""
    if M.shape[0] < M.shape[1]:
        return _pseudoinverses(M.swapaxes(0, 1)).swapaxes(0, 1)
    P, sound = _eliminate(M)
    # A loop of at most one turn, because under vmap a cond would always run its slow branch.
    return lax.while_loop(
        lambda state: ~state[1],
        lambda state: (_by_svd(state[0].swapaxes(0, 1)), jnp.array(True)),
        (jnp.where(sound, P, M.swapaxes(0, 1)), sound),
    )[0]


def _solution_tangent(M: Array, P: Array, y: Array, dM: Array, dy: Array) -> Array:
    """The change in x_t = P_t y_t, where P_t = M_t⁺ keeps its rank (Golub and Pereyra)."""
    x = apply_each(P, y)
    misfit = apply_each_transposed(P, apply_each_transposed(dM, y - apply_each(M, x)))
    turn = apply_each_transposed(dM, apply_each_transposed(P, x))
    return turn + apply_each(P, dy - apply_each(dM, x) + misfit - apply_each(M, turn))


@_pseudoinverses.defjvp
def _pseudoinverses_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (M,), (dM,) = primals, tangents
    P = _pseudoinverses(M)

    def column(unit: Array) -> Array:
        y = jnp.broadcast_to(unit[:, None], M[:, 0].shape)
        return _solution_tangent(M, P, y, dM, jnp.zeros_like(y))

    return P, jax.vmap(column, out_axes=1)(jnp.eye(len(M), dtype=M.dtype))


@jax.custom_jvp
def solve_each(M: Array, y: Array) -> Array:
    """M_t⁺ y_t: (m, n, T), (m, T) -> (n, T)."""
    return apply_each(_pseudoinverses(M), y)


@solve_each.defjvp
def _solve_each_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    M, y = primals
    P = _pseudoinverses(M)
    return apply_each(P, y), _solution_tangent(M, P, y, *tangents)
