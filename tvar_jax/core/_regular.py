"""The paper's sweeps for a regular problem, without the steps that then do nothing.

If every M_t is regular, the X step leaves no error within the span of W. If the features x_t ⊗ u_t
are independent too, no other G fits as well, so every G step after the first gives G back. The
responses are then W⁺ Y, and the loss is what lies outside the span of W.

Nothing here guards against a singular step. It gives a loss of NaN, and the caller turns to
``solve``. Nor is there a derivative. Times of zeros may follow the data, with rows of zeros in X.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from tvar_jax.core._compile import compiled
from tvar_jax.core._data import Data, combine_y, project_y, project_z, squares
from tvar_jax.core._free import only, reduced, v_step
from tvar_jax.core._linalg import regular_least_squares
from tvar_jax.core._model import designs, features
from tvar_jax.core._params import Params, stacked, unstacked
from tvar_jax.core._small_systems import eliminate

# The least squared pivot of unit columns, and the least share of the data's energy in the loss,
# at which each keeps enough digits.
_LEAST_PIVOT, _LEAST_LOSS = 1e-4, 1e-8


class Sweeping(NamedTuple):
    """Params whose G step is done, and what the other steps would compute again."""

    params: Params
    U: Array  # (R, T - d), the states
    F: Array  # (R, T - d), the responses
    energy: Array  # (), ‖Y‖²
    live: Array | None  # (T - d,), zero at the steps that do not count


def _whitener(A: Array) -> Array:
    """C (R, R) with C A Aᵀ Cᵀ = I for A (R, n), or NaN if its rows are nearly dependent."""
    gram = A @ A.T
    L = lax.linalg.cholesky(gram, symmetrize_input=False)
    regular = jnp.all(L.diagonal() ** 2 > _LEAST_PIVOT * gram.diagonal())
    return solve_triangular(
        L, jnp.where(regular, jnp.eye(len(L), dtype=L.dtype), jnp.nan), lower=True
    )


@compiled()
def begin_regular(params: Params, S: Data, live: Array | None) -> tuple[Sweeping, Array]:
    """The first G step, and whether the problem seems regular."""
    params, S = stacked(params, S)
    QW, QY, U = reduced(params, S)
    QY, Phi = only(live, QY), features(params.X, U)
    energy = only(live, squares(S)[len(params.V) :]).sum()
    QWG, regular = regular_least_squares(Phi, QY.T)
    G = jnp.linalg.solve(QW, QWG.T)
    regular &= jnp.isfinite(G).all() & (energy - jnp.sum(QY**2) > _LEAST_LOSS * energy)
    return Sweeping(unstacked(params._replace(G=G)), U, G @ Phi.T, energy, live), regular


def _sweep(state: Sweeping, S: Data, cg_steps: int) -> tuple[Sweeping, Array]:
    (params, S), (U, F, energy, live) = stacked(state.params, S), state[1:]
    C = _whitener(F)
    W = combine_y(S, F) @ (C.T @ C)
    C = _whitener(W.T)
    Q = W @ C.T
    QWG, QY = Q.T @ W @ params.G, only(live, project_y(S, Q, len(params.V)))
    V = v_step(S, QWG, QY, U, params, cg_steps)
    U = only(live, project_z(S, V))
    X, regular = eliminate(designs(QWG, U), QY[:, None])
    # Q is orthonormal only to some digits, and the loss is a small difference.
    captured = QY @ QY.T
    loss = (energy - 2 * jnp.trace(captured) + jnp.vdot(Q.T @ Q, captured)) / 2
    params = unstacked(Params(W, params.G, V, X[:, 0].T))
    return Sweeping(params, U, C.T @ QY, energy, live), jnp.where(regular, loss, jnp.nan)


@compiled("sweeps", "cg_steps")
def advance_regular(state: Sweeping, S: Data, sweeps: int, cg_steps: int) -> tuple[Sweeping, Array]:
    """Run that many sweeps in one loop, and give the (sweeps,) loss after each."""

    def step(i: Array, carry: tuple[Sweeping, Array]) -> tuple[Sweeping, Array]:
        state, loss = _sweep(carry[0], S, cg_steps)
        return state, carry[1].at[i].set(loss)

    return lax.fori_loop(0, sweeps, step, (state, jnp.zeros(sweeps, S.dtype)))
