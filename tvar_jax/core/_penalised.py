"""The block updates for smooth and switching dynamics.

Write A_t = W B_t Vᵀ with B_t = Σ_c x_tc G_c, and u_t = Vᵀ z_t. Every step lowers

    ½ Σ w_t ‖y_t − A_t z_t‖²  +  ½ ridge Σ ‖A_t‖²  +  ½ Σ c_t ‖A_{t+1} − A_t‖².

For smooth dynamics c_t is the penalty. For switching dynamics it is the penalty over the size of
the current jump: that quadratic lies above the switching penalty and touches it at the current
A_t, so the true objective falls too. Here w_t holds the data's scale, and is zero at unseen times.
G and X are those of the small regression in ``_regression``; W and V are updated here.

Each step has a ``jit`` of its own, so that JAX traces and differentiates it once for each shape.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._data import (
    Data,
    combine_y,
    combine_z,
    lagged,
    largest,
    project_both,
    project_y,
    project_z,
    squared_errors,
    stored,
)
from tvar_jax.core._dynamics import Dynamics, Switching
from tvar_jax.core._gauge import orthonormal_slices, orthonormal_v, orthonormal_w, orthonormal_x
from tvar_jax.core._linalg import cutoff, reciprocal, root
from tvar_jax.core._model import responses
from tvar_jax.core._params import Params, from_slices, scale_level, slices, with_level
from tvar_jax.core._precondition import preconditioned_step
from tvar_jax.core._regression import (
    PathPenalty,
    Transitions,
    best_slices,
    jump_sizes,
    nearer_path,
    newton_step,
    penalties,
)
from tvar_jax.core._small_systems import apply_each, apply_each_transposed


def seen_steps(observed: Array | None, S: Data, d: int) -> Array:
    """(T - d,), one where y_t and all of z_t were observed, and zero elsewhere."""
    T = S.shape[1]
    if observed is None:
        return jnp.ones(T - d, S.dtype)
    seen = jnp.asarray(observed, bool)
    if seen.shape != (T,):
        raise ValueError(f"observed has shape {seen.shape}. Give one entry for each of {T} times.")
    return (seen[d:] & lagged(seen[None], d).all(0)).astype(S.dtype)


def data_size(S: Data) -> Array:
    """√m, the root of the mean of ‖s_t‖² over time, or one for data that is all zero."""
    peak = lax.stop_gradient(largest(S))
    total = jnp.sum((stored(S) * reciprocal(peak)) ** 2)
    return jnp.where(peak > 0, peak * root(total / S.shape[1]), 1)


@jax.jit
def g_step(params: Params, WY: Array, U: Array, prior: PathPenalty) -> Params:
    """The best G, for orthonormal W and V. WY = Wᵀ Y and U carry the weights √w_t already."""
    F = best_slices(Transitions(WY.T, U.T), slices(params), params.X, prior)
    return params._replace(G=from_slices(F))


@jax.jit
def w_step(params: Params, S: Data, U: Array, weights: Array, prior: PathPenalty) -> Params:
    """Solve W (F Fᵀ + Σ Ω_cc' G_c G_c'ᵀ) = Y Fᵀ, where column t of F is B_t u_t."""
    G, F = slices(params), responses(params.G, params.X, U)
    M = F @ F.T + jnp.tensordot(G @ prior.form(params.X), G, ((1, 2), (1, 2)))
    pull = combine_y(S, F * weights) - params.W @ M
    # A row of G that is rounding noise must not throw its column of W about.
    identity = jnp.eye(len(M), dtype=M.dtype)
    M += cutoff(M.dtype) * jnp.trace(M) * identity
    # A solve would gather the rows of a sharded pull, and a product does not.
    return params._replace(W=params.W + pull @ newton_step(M, identity))


def _sylvester(operands: tuple[Data, Array, Array, Array], V: Array) -> Array:
    """Σ w_t z_t z_tᵀ V B_tᵀ B_t + V Σ Ω_cc' G_cᵀ G_c', on V (d, N, P)."""
    S, B, weights, penalty = operands
    fitted = apply_each(B, weights * project_z(S, V))
    return combine_z(S, weights * apply_each_transposed(B, fitted)) + V @ penalty


@partial(jax.jit, static_argnames="steps")
def v_step(
    params: Params, S: Data, WY: Array, U: Array, weights: Array, prior: PathPenalty, steps: int
) -> Params:
    """Move V by conjugate-gradient steps on its Sylvester equation. W is orthonormal."""
    # Scaling the equation changes no step, and keeps derivatives in range when G is tiny.
    scale, P = lax.stop_gradient(reciprocal(jnp.max(jnp.abs(params.G)))), params.V.shape[2]
    G = scale * slices(params)
    B = G @ params.X.T
    G, B, errors = G[:, :P], B[:, :P], scale * WY - apply_each(B, U)
    penalty = jnp.tensordot(G @ prior.form(params.X), G, ((0, 2), (0, 2)))
    pull = combine_z(S, weights * apply_each_transposed(B, errors)) - params.V @ penalty
    # Damping the step keeps it out of the columns of V that no B_t uses.
    penalty += cutoff(B.dtype) * jnp.mean(B**2) * B.shape[2] * jnp.eye(P, dtype=B.dtype)
    step = preconditioned_step(_sylvester, (S, B, weights, penalty), params.W, pull, steps)
    return params._replace(V=params.V + step)


@jax.jit
def x_step(params: Params, WY: Array, U: Array, prior: PathPenalty) -> Params:
    """Solve for every x_t at once. W, V and the time slices of G are orthonormal."""
    return params._replace(X=nearer_path(Transitions(WY.T, U.T), slices(params), params.X, prior))


def sweep(
    params: Params, S: Data, dynamics: Dynamics, cg_steps: int, observed: Array | None
) -> tuple[Params, Array]:
    """Update G, W, V and X of stacked ``params`` in turn, and give the penalised objective.

    In the result W, V and the time slices of G are orthonormal, with any level counted in √m.
    """
    penalty, ridge = (jnp.asarray(weight, S.dtype) for weight in dynamics._weights())
    switching, d = isinstance(dynamics, Switching), len(params.V)
    seen, size = seen_steps(observed, S, d), data_size(S)
    weights = (seen / size)[None, :]

    params = orthonormal_v(orthonormal_w(scale_level(params, 1 / size)))
    jumps = jump_sizes(params.X @ slices(params).reshape(-1, params.X.shape[1]).T)
    coupling = penalty / jumps if switching else jnp.full_like(jumps, penalty)
    prior = PathPenalty(jnp.full_like(seen, ridge), coupling)

    WS, U = project_both(S, params.W, params.V)
    WY = WS[:, len(params.V) :]
    U = weights * with_level(params, U, size)
    params = g_step(orthonormal_x(params), weights * WY, U, prior)
    params = orthonormal_w(w_step(params, S, U, weights, prior))
    WY = weights * project_y(S, params.W, d)
    params = orthonormal_slices(orthonormal_v(v_step(params, S, WY, U, weights, prior, cg_steps)))
    U = with_level(params, project_z(S, params.V), size)
    params = x_step(params, WY, weights * U, prior)

    errors = squared_errors(S, params.W, responses(params.G, params.X, U))
    price = penalties(params.X, prior._replace(coupling=jnp.full_like(jumps, penalty)), switching)
    return scale_level(params, size), jnp.sum(seen * errors) / 2 + size**2 * price
