"""The paper's four block updates.

With Q an orthonormal basis of W, the loss is a constant plus ½ Σ ‖Qᵀ y_t - Qᵀ W G (x_t ⊗ u_t)‖²,
where u_t = Vᵀ z_t. So the steps share two small arrays, QY = Qᵀ Y and U = Vᵀ Z, both (R, T - d),
and a sweep passes over the data only when W or V has changed.
"""

import jax
import jax.numpy as jnp
from jax import Array

from tvar_jax.core._cg import steady_cg_from_zero
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import (
    Data,
    combine_y,
    combine_z,
    project_both,
    project_y,
    project_z,
    squared_errors,
)
from tvar_jax.core._linalg import basis, cutoff, least_squares, pseudoinverse_factors
from tvar_jax.core._model import by_mode, designs, features, responses, states
from tvar_jax.core._params import Params, stacked, unstacked, with_level
from tvar_jax.core._small_systems import solve_each


def reduced(params: Params, S: Data) -> tuple[Array, Array, Array]:
    """QW = Qᵀ W (R, R), QY and U."""
    Q = basis(params.W)
    QS, U = project_both(S, Q, params.V)
    return Q.T @ params.W, QS[:, len(params.V) :], with_level(params, U)


def _g_step(QW: Array, QY: Array, U: Array, X: Array) -> Array:
    """G = W⁺ Y Φ⁺, where column t of Φ is x_t ⊗ u_t."""
    return jnp.linalg.pinv(QW, rtol=cutoff(QW.dtype)) @ least_squares(features(X, U), QY.T).T


def _w_step(S: Data, G: Array, U: Array, X: Array) -> Array:
    """W = Y F⁺, where column t of F is G (x_t ⊗ u_t)."""
    P, Q = pseudoinverse_factors(responses(G, X, U).T)
    return combine_y(S, P @ Q.T)


def _sylvester(operands: tuple[Data, Array], V: Array) -> Array:
    """Σ z_t z_tᵀ V B_tᵀ B_t, the paper's operator on V (d, N, R), for B (T - d, R, R)."""
    S, B = operands
    return combine_z(S, jnp.einsum("tab,ta->bt", B, jnp.einsum("tab,bt->ta", B, project_z(S, V))))


def v_step(S: Data, QWG: Array, QY: Array, U: Array, params: Params, cg_steps: int) -> Array:
    """V after ``cg_steps`` steps on Σ ‖Qᵀ y_t - B_t Vᵀ z_t‖², with B_t = Qᵀ W G (x_t ⊗ I)."""
    R, P = len(QWG), len(U)
    B = jax.vmap(jnp.matmul, (None, 0))(by_mode(QWG, P), params.X).reshape(-1, R, P)
    errors = QY.T - jnp.einsum("tab,bt->ta", B, U)
    B = B[:, :, : params.V.shape[2]]
    residual = combine_z(S, jnp.einsum("tab,ta->bt", B, errors))
    # The terms of that sum can cancel, and leave only their own rounding.
    y, b, e = (jnp.sqrt(jax.vmap(jnp.vdot)(A, A)) for A in (QY.T, B, errors))
    terms = y * b * e
    floor = cutoff(U.dtype) * jax.lax.stop_gradient(terms).max()
    return params.V + steady_cg_from_zero(_sylvester, (S, B), residual, cg_steps, floor)


def _x_step(QWG: Array, QY: Array, U: Array) -> Array:
    """x_t = M_t⁺ Qᵀ y_t, with M_t = Qᵀ W G (I ⊗ u_t)."""
    return solve_each(designs(QWG, U), QY).T


def only(live: Array | None, A: Array) -> Array:
    """A (..., T - d) with zeros at the steps that are not ``live``, if any are marked."""
    return A if live is None else A * live.reshape((1,) * (A.ndim - 1) + (-1,))


def sweep(
    params: Params, S: Data, cg_steps: int, live: Array | None = None
) -> tuple[Params, Array]:
    """Update G, W, V and X of stacked ``params`` in turn, and give the loss.

    A step whose x_t is zero moves no other factor. So steps that are not ``live`` keep theirs zero.
    """
    QW, QY, U = reduced(params, S)
    G = _g_step(QW, QY, U, params.X)
    W = _w_step(S, G, U, params.X)
    Q = basis(W)
    QWG, QY = Q.T @ W @ G, project_y(S, Q, len(params.V))
    V = v_step(S, QWG, QY, U, params, cg_steps)
    U = with_level(params, project_z(S, V))
    X = _x_step(QWG, only(live, QY), U)
    return Params(W, G, V, X), jnp.sum(only(live, squared_errors(S, W, responses(G, X, U)))) / 2


@compiled()
def update_g(params: Params, S: Data) -> Params:
    """Minimise the loss on S (N, T) over G, taking the G of least norm where there are many."""
    params, S = stacked(params, S)
    return unstacked(params._replace(G=_g_step(*reduced(params, S), params.X)))


@compiled()
def update_w(params: Params, S: Data) -> Params:
    """Minimise the loss on S (N, T) over W, taking the W of least norm where there are many."""
    params, S = stacked(params, S)
    return unstacked(params._replace(W=_w_step(S, params.G, states(params, S), params.X)))


@compiled("cg_steps")
def update_v(params: Params, S: Data, cg_steps: int = 5) -> Params:
    """Move V by ``cg_steps`` conjugate-gradient steps on its Sylvester equation, for S (N, T)."""
    params, S = stacked(params, S)
    QW, QY, U = reduced(params, S)
    return unstacked(params._replace(V=v_step(S, QW @ params.G, QY, U, params, cg_steps)))


@compiled()
def update_x(params: Params, S: Data) -> Params:
    """Minimise the loss on S (N, T) over X, taking the X of least norm where there are many."""
    params, S = stacked(params, S)
    QW, QY, U = reduced(params, S)
    return unstacked(params._replace(X=_x_step(QW @ params.G, QY, U)))
