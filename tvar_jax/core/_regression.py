"""The regression y_t ≈ B_t u_t, with B_t = Σ_c x_tc G_c, under penalties on B_t.

This is the G step and the X step of ``solve`` with penalties. It lowers

    ½ Σ ‖y_t − B_t u_t‖²  +  ½ Σ r_t ‖B_t‖²  +  ½ Σ c_t ‖B_{t+1} − B_t‖².

G is (k, p, Rt) here.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._compile import compiled
from tvar_jax.core._dynamics import ROUNDING
from tvar_jax.core._linalg import (
    AnyArray,
    cutoff,
    dense_solvers,
    epsilon,
    library,
    reciprocal,
    root,
)
from tvar_jax.core._tridiagonal import solve_path, times

_NEWTON_STEPS = 60
_ROWS_AT_ONCE = 4096


class PathPenalty(NamedTuple):
    """The penalties on a path of n operators."""

    ridge: AnyArray  # (n,), r_t
    coupling: AnyArray  # (n - 1,), c_t

    def form(self, X: AnyArray) -> AnyArray:
        """Ω (Rt, Rt), with which the penalties are ½ Σ Ω_cc' ⟨G_c, G_c'⟩, for X (n, Rt)."""
        change = X[1:] - X[:-1]
        return X.T @ (self.ridge[:, None] * X) + change.T @ (self.coupling[:, None] * change)


class Transitions(NamedTuple):
    """The transitions u_t -> y_t. Those that teach nothing are rows of zeros."""

    Y: AnyArray  # (n, k)
    U: AnyArray  # (n, p)

    def for_path(self, G: AnyArray) -> tuple[AnyArray, AnyArray]:
        """H (n, Rt, Rt) and b (n, Rt): the squared error is Σ ½ x_tᵀ H_t x_t − b_tᵀ x_t + const."""
        E = library(G).tensordot(self.U, G, (1, 1))
        return E.mT @ E, (self.Y[:, None] @ E)[:, 0]

    def for_slices(self, G: AnyArray, X: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Σ φ_t φ_tᵀ (p Rt, p Rt) and Σ e_t φ_tᵀ (k, p Rt), with φ_t = u_t ⊗ x_t and errors e_t."""

        def sums(Y: AnyArray, U: AnyArray, X: AnyArray) -> tuple[AnyArray, AnyArray]:
            Phi = (U[:, :, None] * X[:, None, :]).reshape(len(U), -1)
            return Phi.T @ Phi, (Y - Phi @ G.reshape(len(G), -1).T).T @ Phi

        if len(X) <= _ROWS_AT_ONCE:
            return sums(self.Y, self.U, X)
        xp = library(X)
        padded = (xp.pad(A, ((0, -len(A) % _ROWS_AT_ONCE), (0, 0))) for A in (*self, X))
        blocks = [A.reshape(-1, _ROWS_AT_ONCE, A.shape[1]) for A in padded]
        if xp is np:
            gram, pull = map(np.array, zip(*map(sums, *blocks), strict=True))
        else:
            gram, pull = lax.map(lambda block: sums(*block), blocks)
        return gram.sum(axis=0), pull.sum(axis=0)


def newton_step(M: AnyArray, pull: AnyArray) -> AnyArray:
    """pull M⁻¹, for a positive semidefinite M (n, n) and pull (m, n).

    Damping at the level of rounding leaves a factor as it is wherever the objective is flat.
    """
    xp = library(M)
    diagonal = M.diagonal() if xp is np else lax.stop_gradient(M.diagonal())
    scales = reciprocal(root(diagonal), diagonal > epsilon(M.dtype) ** 4 * diagonal.max())
    damping = max(cutoff(M.dtype), 4 * len(M) * epsilon(M.dtype))
    identity = xp.eye(len(M), dtype=M.dtype)
    factor = xp.linalg.cholesky(scales[:, None] * M * scales[None, :] + damping * identity)
    step = dense_solvers(M).cho_solve((factor, True), (pull * scales[None]).T, check_finite=False)
    return step.T * scales[None]


def best_slices(data: Transitions, G: AnyArray, X: AnyArray, prior: PathPenalty) -> AnyArray:
    """The G (k, p, Rt) that is best for X (n, Rt), reached from the present one."""
    gram, pull = data.for_slices(G, X)
    identity, form = library(G).eye(G.shape[1], dtype=G.dtype), prior.form(X)
    gram += (identity[:, None, :, None] * form[None, :, None, :]).reshape(gram.shape)
    return G + newton_step(gram, pull - (G @ form).reshape(len(G), -1)).reshape(G.shape)


def with_ridge(H: AnyArray, ridge: AnyArray) -> AnyArray:
    """H + r_t I, with damping at the level of rounding that keeps it definite."""
    damping = epsilon(H.dtype) * len(H[0]) * H.trace(axis1=1, axis2=2) + cutoff(H.dtype) ** 2
    return H + (ridge + damping)[:, None, None] * library(H).eye(len(H[0]), dtype=H.dtype)[None]


def jump_sizes(X: AnyArray) -> AnyArray:
    """‖x_{t+1} − x_t‖ (n - 1,), rounded off near zero."""
    return library(X).sqrt(((X[1:] - X[:-1]) ** 2).sum(axis=1) + ROUNDING**2)


def penalties(X: AnyArray, prior: PathPenalty, switching: bool) -> AnyArray:
    """The penalties on X (n, Rt), for orthonormal slices. A switch costs its size, unsquared."""
    jumps = ((X[1:] - X[:-1]) ** 2).sum(axis=1) / (jump_sizes(X) + ROUNDING if switching else 2)
    return prior.ridge @ (X**2).sum(axis=1) / 2 + prior.coupling @ jumps


@compiled()
def switching_path(H: Array, b: Array, prior: PathPenalty, tolerance: Array | float) -> Array:
    """The best X (n, Rt) when the coupling multiplies ‖x_{t+1} − x_t‖ and not its square.

    Reweighting alone would take thousands of solves to settle. This is the primal-dual Newton
    method of Chan, Golub and Mulet, which carries each jump's direction as a variable of its own.
    """
    H, identity = with_ridge(H, prior.ridge), jnp.eye(b.shape[1], dtype=b.dtype)[None]

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        X, direction, count, _ = carry
        length = jump_sizes(X)[:, None]
        unit = jnp.diff(X, axis=0) / length
        outer = direction[:, :, None] * unit[:, None, :]
        curvature = (identity - (outer + outer.mT) / 2) / length[:, :, None]
        pull = jnp.pad(prior.coupling[:, None] * unit, ((1, 1), (0, 0)))
        downhill = b - times(H, X) + jnp.diff(pull, axis=0)
        move = solve_path(H, prior.coupling[:, None, None] * curvature, downhill)[0]
        direction = unit + times(curvature, jnp.diff(move, axis=0))
        direction /= jnp.maximum(1, jnp.linalg.norm(direction, axis=1, keepdims=True))
        return X + move, direction, count + 1, jnp.max(jnp.abs(move))

    def unsettled(carry: tuple[Array, ...]) -> Array:
        X, _, count, move = carry
        return (count < _NEWTON_STEPS) & (move > tolerance * jnp.max(jnp.abs(X)))

    start: tuple[Array, ...] = jnp.zeros_like(b), jnp.zeros_like(b[1:])
    start += jnp.zeros((), int), jnp.ones((), b.dtype)
    return lax.while_loop(unsettled, step, start)[0]


def nearer_path(data: Transitions, G: Array, X: Array, prior: PathPenalty) -> Array:
    """The best X for orthonormal slices. Where nothing decides it, x_t stays as it is."""
    H, b = data.for_path(G)
    hold = cutoff(X.dtype) * (jnp.trace(H, axis1=1, axis2=2) + cutoff(X.dtype))
    H += (prior.ridge + hold)[:, None, None] * jnp.eye(X.shape[1], dtype=X.dtype)[None]
    X = solve_path(H, prior.coupling, b + hold[:, None] * X)[0]
    # Operators that tend to zero get there at once: on the way, derivatives would overflow.
    return jnp.where(jnp.max(jnp.abs(X)) < epsilon(X.dtype) ** 1.5, 0, X)
