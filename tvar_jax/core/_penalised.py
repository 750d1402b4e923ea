"""The block updates for smooth and switching dynamics.

Write A_t = W B_t Vᵀ with B_t = Σ_c x_tc G_c, and u_t = Vᵀ z_t. Every step lowers

    ½ Σ w_t ‖y_t − A_t z_t‖²  +  ½ ridge Σ ‖A_t‖²  +  ½ Σ c_t ‖A_{t+1} − A_t‖².

For smooth dynamics c_t is the penalty. For switching dynamics it is the penalty over the size of
the current jump: that quadratic lies above the switching penalty and touches it at the current
A_t, so the true objective falls too. Here w_t holds the data's scale, and is zero at unseen times.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from tvar_jax.core._data import (
    Data,
    combine_y,
    combine_z,
    largest,
    project_both,
    project_y,
    project_z,
    squared_errors,
)
from tvar_jax.core._dynamics import ROUNDING, Dynamics, Switching
from tvar_jax.core._gauge import (
    orthonormal_slices,
    orthonormal_v,
    orthonormal_w,
    orthonormal_x,
    slices,
)
from tvar_jax.core._linalg import cutoff, epsilon, reciprocal, root
from tvar_jax.core._model import features, responses
from tvar_jax.core._params import Params
from tvar_jax.core._precondition import preconditioned_step
from tvar_jax.core._small_systems import apply_each, apply_each_transposed
from tvar_jax.core._tridiagonal import solve_path


class Weights(NamedTuple):
    """The quadratic that one sweep lowers."""

    data: Array  # (T - d,), √w_t
    ridge: Array  # ()
    coupling: Array  # (T - d - 1,), c_t


def seen_steps(observed: Array | None, S: Data, d: int) -> Array:
    """(T - d,), one where y_t and all of z_t were observed, and zero elsewhere."""
    T = S.shape[1]
    if observed is None:
        return jnp.ones(T - d, S.dtype)
    seen = jnp.asarray(observed) != 0
    if seen.shape != (T,):
        raise ValueError(f"observed has shape {seen.shape}. Give one entry for each of {T} times.")
    return jnp.stack([seen[lag : T - d + lag] for lag in range(d + 1)]).all(0).astype(S.dtype)


def data_size(S: Data) -> Array:
    """√m, the root of the mean of ‖s_t‖² over time, or one for data that is all zero."""
    peak = lax.stop_gradient(largest(S))
    bands = jax.tree.leaves(S)
    total = jnp.stack([jnp.sum((band * reciprocal(peak)) ** 2) for band in bands]).sum()
    return jnp.where(peak > 0, peak * root(total / S.shape[1]), 1)


def _squared_jumps(params: Params) -> Array:
    """‖A_{t+1} − A_t‖² (T - d - 1,), for orthonormal W and V."""
    change = slices(params.G).reshape(-1, params.X.shape[1]) @ jnp.diff(params.X, axis=0).T
    return jnp.sum(change**2, axis=0)


def _omega(X: Array, weights: Weights) -> Array:
    """Ω (Rt, Rt), with which the penalties are ½ Σ Ω_cc' ⟨W G_c Vᵀ, W G_c' Vᵀ⟩."""
    change = jnp.diff(X, axis=0)
    return weights.ridge * X.T @ X + change.T @ (weights.coupling[:, None] * change)


def _newton_step(M: Array, pull: Array) -> Array:
    """pull M⁻¹, for a positive semidefinite M (n, n) and pull (m, n).

    Damping at the level of rounding leaves a factor as it is wherever the objective is flat.
    """
    diagonal = lax.stop_gradient(jnp.diagonal(M))
    scales = reciprocal(root(diagonal), diagonal > epsilon(M.dtype) ** 4 * diagonal.max())
    damping = max(cutoff(M.dtype), 4 * len(M) * epsilon(M.dtype))
    identity = jnp.eye(len(M), dtype=M.dtype)
    factor = jnp.linalg.cholesky(scales[:, None] * M * scales[None, :] + damping * identity)
    inverse = cho_solve((factor, True), identity)
    return ((pull * scales[None, :]) @ inverse) * scales[None, :]


def g_step(params: Params, WY: Array, U: Array, weights: Weights) -> Params:
    """Solve G (Φ Φᵀ + Ω ⊗ I) = Wᵀ Y Φᵀ, where column t of Φ is x_t ⊗ u_t.

    W and V are orthonormal. WY = Wᵀ Y and U, both (R, T - d), carry the data weights already.
    """
    G, Phi = params.G, features(params.X, U)
    prior = jnp.kron(_omega(params.X, weights), jnp.eye(len(G), dtype=G.dtype))
    pull = (WY - G @ Phi.T) @ Phi - G @ prior
    return params._replace(G=G + _newton_step(Phi.T @ Phi + prior, pull))


def w_step(params: Params, S: Data, U: Array, weights: Weights) -> Params:
    """Solve W (F Fᵀ + Σ Ω_cc' G_c G_c'ᵀ) = Y Fᵀ, where column t of F is B_t u_t."""
    G, F = slices(params.G), responses(params.G, params.X, U)
    M = F @ F.T + jnp.tensordot(G @ _omega(params.X, weights), G, ((1, 2), (1, 2)))
    pull = combine_y(S, F * weights.data[None, :]) - params.W @ M
    # A row of G that is rounding noise must not throw its column of W about.
    M += cutoff(M.dtype) * jnp.trace(M) * jnp.eye(len(M), dtype=M.dtype)
    return params._replace(W=params.W + _newton_step(M, pull))


def _sylvester(operands: tuple[Data, Array, Array, Array], V: Array) -> Array:
    """Σ w_t z_t z_tᵀ V B_tᵀ B_t + V Σ Ω_cc' G_cᵀ G_c', on V (d, N, R)."""
    S, B, data, prior = operands
    fitted = apply_each(B, data * project_z(S, V))
    return combine_z(S, data * apply_each_transposed(B, fitted)) + V @ prior


def v_step(params: Params, S: Data, WY: Array, U: Array, weights: Weights, steps: int) -> Params:
    """Move V by conjugate-gradient steps on its Sylvester equation. W is orthonormal."""
    # Scaling the equation changes no step, and keeps derivatives in range when G is tiny.
    scale = lax.stop_gradient(reciprocal(jnp.max(jnp.abs(params.G))))
    G, WY, data = scale * slices(params.G), scale * WY, weights.data[None, :]
    B = G @ params.X.T
    prior = jnp.tensordot(G @ _omega(params.X, weights), G, ((0, 2), (0, 2)))
    pull = combine_z(S, data * apply_each_transposed(B, WY - apply_each(B, U))) - params.V @ prior
    # Damping the step keeps it out of the columns of V that no B_t uses.
    prior += cutoff(B.dtype) * jnp.mean(B**2) * B.shape[2] * jnp.eye(len(B), dtype=B.dtype)
    step = preconditioned_step(_sylvester, (S, B, data, prior), params.W, pull, steps)
    return params._replace(V=params.V + step)


def x_step(params: Params, WY: Array, U: Array, weights: Weights) -> Params:
    """Solve for every x_t at once. W, V and the time slices of G are orthonormal."""
    X = params.X
    E = jnp.einsum("abc,bt->tac", slices(params.G), U)
    H = jnp.sum(E[:, :, :, None] * E[:, :, None, :], axis=1)
    # A pull towards the current x_t, at the level of rounding, keeps H definite with no ridge.
    damping = cutoff(X.dtype) * (jnp.sum(E**2, axis=(1, 2)) + cutoff(X.dtype))
    H += (weights.ridge + damping)[:, None, None] * jnp.eye(X.shape[1], dtype=X.dtype)[None]
    b = jnp.sum(E * WY.T[:, :, None], axis=1) + damping[:, None] * X
    X = solve_path(H, weights.coupling, b)
    # Operators that tend to zero get there at once: on the way, derivatives would overflow.
    return params._replace(X=jnp.where(jnp.max(jnp.abs(X)) < epsilon(X.dtype) ** 1.5, 0, X))


def sweep(
    params: Params, S: Data, dynamics: Dynamics, cg_steps: int, observed: Array | None
) -> tuple[Params, Array]:
    """Update G, W, V and X of stacked ``params`` in turn, and give the penalised objective.

    In the result W, V and the time slices of G are orthonormal.
    """
    penalty, ridge = (jnp.asarray(weight, S.dtype) for weight in dynamics._weights())
    switching, d = isinstance(dynamics, Switching), len(params.V)
    seen, size = seen_steps(observed, S, d), data_size(S)
    data = (seen / size)[None, :]

    params = orthonormal_v(orthonormal_w(params))
    jumps = _squared_jumps(params)
    coupling = penalty * (lax.rsqrt(jumps + ROUNDING**2) if switching else jnp.ones_like(jumps))
    weights = Weights(data[0], ridge, coupling)

    WY, U = (data * part for part in project_both(S, params.W, params.V))
    params = g_step(orthonormal_x(params), WY, U, weights)
    params = orthonormal_w(w_step(params, S, U, weights))
    WY = data * project_y(S, params.W, d)
    params = orthonormal_slices(orthonormal_v(v_step(params, S, WY, U, weights, cg_steps)))
    U = project_z(S, params.V)
    params = x_step(params, WY, data * U, weights)

    errors = squared_errors(S, params.W, responses(params.G, params.X, U))
    jumps = _squared_jumps(params)
    roughness = jumps / (jnp.sqrt(jumps + ROUNDING**2) + ROUNDING if switching else 2)
    penalties = ridge * jnp.sum(params.X**2) / 2 + penalty * jnp.sum(roughness)
    return params, jnp.sum(seen * errors) / 2 + size**2 * penalties
