"""Minimum-norm solutions of one small system at each time.

Time is the last axis, so that each elimination step is one vector operation over all times. A
LAPACK call for each time is quicker only from about seven unknowns, and serves singular systems.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._compile import precise
from tvar_jax.core._linalg import cutoff, reciprocal

# Writing a loop out pays for its compile time only within these limits.
_MOST_TERMS = 16
_MOST_UNKNOWNS = 6
_MANY_TIMES = 2000


def _weighted_sum(A: Array, axis: int, weights: Array) -> Array:
    """Sum A (·, ·, T) along ``axis`` with ``weights`` (terms, T).

    Written out, it is one fused loop. On the CPU, XLA's reduction takes thirty times as long.
    """
    if len(weights) > _MOST_TERMS:
        return jnp.sum(A * jnp.expand_dims(weights, 1 - axis), axis)
    pairs = zip(jnp.unstack(A, axis=axis), jnp.split(weights, len(weights)), strict=True)
    return functools.reduce(jnp.add, [part * weight for part, weight in pairs])


def apply_each(M: Array, x: Array) -> Array:
    """M_t x_t: (m, n, T), (n, T) -> (m, T)."""
    return _weighted_sum(M, 1, x)


def apply_each_transposed(M: Array, y: Array) -> Array:
    """M_tᵀ y_t: (m, n, T), (m, T) -> (n, T)."""
    return _weighted_sum(M, 0, y)


def squares_each(A: Array) -> Array:
    """‖A_t‖²: (..., T) -> (T,)."""
    rows = A.reshape(-1, A.shape[-1])
    if len(rows) > 4 * _MOST_TERMS:
        return jnp.sum(rows**2, axis=0)
    return functools.reduce(jnp.add, jnp.unstack(rows**2))


def _substituted(upper: Array, rest: Array) -> Array:
    """X_t (n, k, T) from the triangles ``upper`` (n, n, T), with ones on their diagonals."""

    def substitute(X: Array, j: Array) -> tuple[Array, None]:
        return X.at[j].set(rest[j] - apply_each_transposed(X, upper[j])), None

    return lax.scan(substitute, jnp.zeros_like(rest), jnp.arange(len(upper)), reverse=True)[0]


def _gram_schmidt(M: Array, Y: Array) -> tuple[Array, Array]:
    """M_t⁺ Y_t (n, k, T) for regular M (m, n, T) and Y (m, k, T), and the squared pivots (n, T)."""
    n = M.shape[1]

    def project_out(B: Array, j: Array) -> tuple[Array, tuple[Array, Array]]:
        column = B[:, j]
        products = apply_each_transposed(B, column)
        row = products * reciprocal(products[j])[None]
        return B - column[:, None] * row[None], (row, products[j])

    rows, pivots = lax.scan(project_out, jnp.concatenate([M, Y], axis=1), jnp.arange(n))[1]
    return _substituted(rows[:, :n], rows[:, n:]), pivots


def _gram_schmidt_written_out(M: Array, Y: Array) -> tuple[Array, Array]:
    """The same with no loop, which is three times as fast but slower to compile."""
    columns, rows, pivots = jnp.unstack(M, axis=1), [], []
    targets = Y
    while columns:
        first, *others = columns
        pivots.append(squares_each(first))
        unit = first / jnp.where(pivots[-1] > 0, pivots[-1], 1)[None]
        row = [functools.reduce(jnp.add, jnp.unstack(unit * other)) for other in others]
        rows.append((row, apply_each_transposed(targets, unit)))
        columns = tuple(other - first * r[None] for other, r in zip(others, row, strict=True))
        targets = targets - first[:, None] * rows[-1][1][None]
    X: list[Array] = []
    for row, x in reversed(rows):
        for r, later in zip(row, X, strict=True):
            x = x - r[None] * later
        X.insert(0, x)
    return jnp.stack(X), jnp.stack(pivots)


def _by_lu(M: Array, Y: Array) -> tuple[Array, Array]:
    """As ``_gram_schmidt``, for square M_t. Those that are zero give zero."""
    n, zero = len(M), jnp.all(M == 0, axis=(0, 1))[None, None]
    both = [jnp.where(zero, jnp.eye(n, dtype=M.dtype)[:, :, None], M), jnp.where(zero, 0, Y)]
    # Eliminating in [M, Y] leaves only the backward substitution to do.
    lu = lax.linalg.lu(jnp.moveaxis(jnp.concatenate(both, axis=1), 2, 0))[0]
    pivots, rows = jnp.diagonal(lu, axis1=1, axis2=2).T, jnp.moveaxis(lu, 0, 2)
    rows /= pivots[:, None]
    return _substituted(rows[:, :n], rows[:, n:]), pivots**2


def eliminate(M: Array, Y: Array) -> tuple[Array, Array]:
    """M_t⁺ Y_t (n, k, T), and whether it holds: not if some M_t is singular and not zero."""
    m, n, T = M.shape
    if m == n > _MOST_UNKNOWNS:
        X, pivots = _by_lu(M, Y)
    elif m <= _MOST_UNKNOWNS and T >= _MANY_TIMES:
        X, pivots = _gram_schmidt_written_out(M, Y)
    else:
        X, pivots = _gram_schmidt(M, Y)
    negligible = cutoff(M.dtype) ** 2 * pivots.max(axis=0)
    bounded = negligible * squares_each(X) <= squares_each(Y)
    return X, jnp.all(bounded & (pivots.min(axis=0) >= negligible))


@precise
def _solve(M: Array, Y: Array) -> Array:
    """M_t⁺ Y_t, whatever the rank of M_t: (m, n, T), (m, k, T) -> (n, k, T)."""

    def by_svd(state: tuple[Array, Array]) -> tuple[Array, Array]:
        # Depending on the state keeps the compiler from moving this work out of the loop.
        stack = jnp.where(state[1], 0, jnp.moveaxis(M, 2, 0))
        X = jnp.linalg.pinv(stack, rtol=cutoff(M.dtype)) @ jnp.moveaxis(Y, 2, 0)
        return jnp.moveaxis(X, 0, 2), ~state[1]

    # A loop of at most one turn, because under vmap a cond would always run its slow branch.
    return lax.while_loop(lambda state: ~state[1], by_svd, eliminate(M, Y))[0]


@jax.custom_jvp
def _pseudoinverses(M: Array) -> Array:
    """M_t⁺: (m, n, T) -> (n, m, T)."""
    m, _, T = M.shape
    return _solve(M, jnp.broadcast_to(jnp.eye(m, dtype=M.dtype)[:, :, None], (m, m, T)))


def _solution_tangent(M: Array, P: Array, x: Array, y: Array, dM: Array, dy: Array) -> Array:
    """The change in x_t = P_t y_t, where P_t = M_t⁺ keeps its rank (Golub and Pereyra)."""
    misfit = apply_each_transposed(P, apply_each_transposed(dM, y - apply_each(M, x)))
    turn = apply_each_transposed(dM, apply_each_transposed(P, x))
    return turn + apply_each(P, dy - apply_each(dM, x) + misfit - apply_each(M, turn))


@_pseudoinverses.defjvp
def _pseudoinverses_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (M,), (dM,) = primals, tangents
    P = _pseudoinverses(M)

    def column(unit: Array) -> Array:
        y = jnp.broadcast_to(unit[:, None], M[:, 0].shape)
        return _solution_tangent(M, P, apply_each(P, y), y, dM, jnp.zeros_like(y))

    return P, jax.vmap(column, out_axes=1)(jnp.eye(len(M), dtype=M.dtype))


@jax.custom_jvp
def solve_each(M: Array, y: Array) -> Array:
    """M_t⁺ y_t: (m, n, T), (m, T) -> (n, T)."""
    return _solve(M, y[:, None])[:, 0]


@solve_each.defjvp
def _solve_each_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    M, y = primals
    x = solve_each(M, y)
    return x, _solution_tangent(M, _pseudoinverses(M), x, y, *tangents)
