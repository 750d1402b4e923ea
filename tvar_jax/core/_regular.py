"""The paper's sweeps for a regular problem, without the steps that then do nothing.

If every M_t is regular, the X step leaves no error within the span of W. If the features x_t ⊗ u_t
are independent too, no other G fits as well, so every G step after the first gives G back. The
responses are then W⁺ Y, and the loss is what lies outside the span of W.

So W does not depend on V, and its next step shares the V step's products with the data. On a
``Gram`` matrix, a sweep takes one product for each conjugate-gradient step and no more.

Nothing here guards against a singular step. It gives a loss of NaN, and the caller turns to
``solve``. Nor is there a derivative. Times of zeros may follow the data, with rows of zeros in X.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from tvar_jax.core._cg import cg_by_weights, cg_from_zero
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import (
    Data,
    Gram,
    combine_both,
    combine_y,
    combine_z,
    project,
    project_both,
    project_z,
    squares,
)
from tvar_jax.core._init import off_the_saddle
from tvar_jax.core._linalg import cutoff, epsilon, regular_least_squares
from tvar_jax.core._model import by_mode, designs, features
from tvar_jax.core._small_systems import (
    apply_each,
    apply_each_transposed,
    eliminate,
    squares_each,
)

# The least squared pivot of unit columns, and the least share of the data's energy in the loss,
# at which each keeps enough digits.
_LEAST_PIVOT, _LEAST_LOSS = 1e-4, 1e-8
_WRITTEN_OUT = 16  # Up to this rank, the products at each time are quickest as fused sums.


class Modes(NamedTuple):
    """W = Y F⁺, with what else is known of it."""

    W: Array  # (N, R)
    WS: Array  # (R, T), Wᵀ S
    gram: Array  # (R, R), Wᵀ W
    F: Array  # (R, T - d)


class Sweeping(NamedTuple):
    """The factors after a G step, and what the other steps would compute again."""

    modes: Modes
    following: Modes  # after the next W step
    G: Array  # (R, R * R)
    V: Array  # (d, N, R)
    U: Array  # (R, T - d), the states
    X: Array  # (R, T - d)
    energy: Array  # (), ‖Y‖²
    live: Array  # (T - d,), zero at the steps that do not count


def _whitener(gram: Array) -> Array:
    """C with C K Cᵀ = I for a ``gram`` matrix K (R, R), or NaN if that is nearly singular."""
    L = lax.linalg.cholesky(gram)
    regular = jnp.all(L.diagonal() ** 2 > _LEAST_PIVOT * gram.diagonal())
    return solve_triangular(
        L, jnp.where(regular, jnp.eye(len(L), dtype=L.dtype), jnp.nan), lower=True
    )


def _inverse(F: Array, gram: Array) -> Array:
    """The transpose of F⁺, for F (R, T - d) with the ``gram`` matrix F Fᵀ."""
    C = _whitener(gram)
    return C.T @ C @ F


def _modes(S: Data, W: Array, WS: Array, F: Array) -> Modes:
    return Modes(W, WS, WS @ W if isinstance(S, Gram) else W.T @ W, F)


def _orthonormal(modes: Modes, live: Array) -> tuple[Array, Array]:
    """C (R, R), for which Q = W Cᵀ is orthonormal, and Qᵀ Y."""
    C = _whitener(modes.gram)
    return C, (C @ modes.WS)[:, -len(live) :] * live[None]


@compiled()
def begin_regular(S: Data, live: Array, y: Array, z: Array, s: Array) -> tuple[Sweeping, Array]:
    """The start and its G step, from the ``singular_vectors``; and whether it all seems regular."""
    z, X = off_the_saddle(live, y, z, s)
    W, V = combine_both(S, y, z)
    WS, U = project_both(S, W, V)
    modes, lengths = _modes(S, W, WS, y), jnp.sqrt(jnp.sum(U * z, axis=1))
    V, U = V / lengths[None, None], U * live[None] / lengths[:, None]
    (C, QY), Phi = _orthonormal(modes, live), features(X.T, U)
    QWG, regular = regular_least_squares(Phi, QY.T)
    G = jnp.sqrt(modes.gram.diagonal())[:, None] * (C.T @ QWG.T)  # as for W with unit columns
    energy, F = squares(S)[len(V) :] @ live, G @ Phi.T
    regular &= jnp.isfinite(G).all() & (energy - jnp.sum(QY**2) > _LEAST_LOSS * energy)
    W = combine_y(S, _inverse(F, F @ F.T))
    return Sweeping(modes, _modes(S, W, project(S, W), F), G, V, U, X, energy, live), regular


def _normal_equations(QWG: Array, X: Array, errors: Array) -> tuple[Array, Array, Array]:
    """B_tᵀ B_t, B_tᵀ e_t (R, T - d) and ‖B_t‖², for B_t = Qᵀ W G (x_t ⊗ I)."""
    R = len(QWG)
    if R > _WRITTEN_OUT:
        B = (X.T @ by_mode(QWG, R).T).reshape(-1, R, R)
        return B, jnp.einsum("tab,at->bt", B, errors), jax.vmap(jnp.vdot)(B, B)
    B = (by_mode(QWG, R) @ X).reshape(R, R, -1)
    M = functools.reduce(jnp.add, [row[:, None] * row[None] for row in B])
    return (
        M,
        apply_each_transposed(B, errors),
        functools.reduce(jnp.add, [M[a, a] for a in range(R)]),
    )


def _weighed(M: Array, U: Array) -> Array:
    """B_tᵀ B_t u_t. At a high rank, M holds only B_t."""
    if len(U) > _WRITTEN_OUT:
        return jnp.einsum("tab,ta->bt", M, jnp.einsum("tab,bt->ta", M, U))
    return apply_each(M, U)


def _sylvester(operands: tuple[Data, Array], V: Array) -> Array:
    S, M = operands
    return combine_z(S, _weighed(M, project_z(S, V)))


def _sweep(state: Sweeping, S: Data, cg_steps: int) -> tuple[Sweeping, Array]:
    _, modes, G, V, U, X, energy, live = state
    C, QY = _orthonormal(modes, live)
    QW, F, captured = C @ modes.gram, C.T @ QY, project(QY.T, QY.T)
    errors = QY - QW @ modes.F
    M, weights, sizes = _normal_equations(QW @ G, X, errors)
    # The terms of the residual can cancel, and leave only their own rounding.
    floor = cutoff(U.dtype) * jnp.sqrt(jnp.max(squares_each(QY) * sizes * squares_each(errors)))
    W, residual = combine_both(S, _inverse(F, C.T @ captured @ C), weights)
    if isinstance(S, Gram):
        WS, image = project_both(S, W, residual)
        operators = functools.partial(_weighed, M), lambda rows: project_z(S, combine_z(S, rows))
        rounding = 16 * epsilon(U.dtype) * energy
        alpha, moved = cg_by_weights(*operators, weights, image, cg_steps, floor, rounding)
        V, U = V + combine_z(S, alpha), U + moved * live[None]
    else:
        V += cg_from_zero(_sylvester, (S, M), residual, cg_steps, floor)
        WS, U = project_both(S, W, V)
        U *= live[None]
    X, regular = eliminate(designs(QW @ G, U), QY[:, None])
    # Q is orthonormal only to some digits, and the loss is a small difference.
    loss = (energy - 2 * jnp.trace(captured) + jnp.vdot(QW @ C.T, captured)) / 2
    state = Sweeping(modes, _modes(S, W, WS, F), G, V, U, X[:, 0], energy, live)
    return state, jnp.where(regular & ~jnp.isnan(V.sum()), loss, jnp.nan)


@compiled("sweeps", "cg_steps")
def advance_regular(state: Sweeping, S: Data, sweeps: int, cg_steps: int) -> tuple[Sweeping, Array]:
    """Run that many sweeps in one loop, and give the (sweeps,) loss after each."""

    def step(i: Array, carry: tuple[Sweeping, Array]) -> tuple[Sweeping, Array]:
        state, loss = _sweep(carry[0], S, cg_steps)
        return state, carry[1].at[i].set(loss)

    return lax.fori_loop(0, sweeps, step, (state, jnp.zeros(sweeps, S.dtype)))
