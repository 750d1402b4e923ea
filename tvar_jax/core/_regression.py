"""The regression y_t ≈ B_t u_t, with B_t = Σ_c x_tc G_c, under penalties on B_t.

This is the G step and the X step of every penalised fit. It lowers

    ½ Σ ‖y_t − B_t u_t‖²  +  ½ Σ r_t ‖B_t‖²  +  ½ Σ c_t ‖B_{t+1} − B_t‖².

G is (k, p, Rt) here. The data is either ``Steps``, with an x_t for each time, or ``Stretches``,
with one for each run of times: a search for settings then costs the same on any length of record.
Rows and columns of zeros change no result, so that a few compiled shapes can serve all sizes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from tvar_jax.core._compile import compiled
from tvar_jax.core._dynamics import ROUNDING
from tvar_jax.core._gauge import gram_schmidt
from tvar_jax.core._linalg import cutoff, epsilon, reciprocal, root
from tvar_jax.core._tridiagonal import solve_path, times

_NEWTON_STEPS = 60
_ROWS_AT_ONCE = 4096


class Prior(NamedTuple):
    """The penalties on a path of n operators."""

    ridge: Array  # (n,), r_t
    coupling: Array  # (n - 1,), c_t

    def form(self, X: Array) -> Array:
        """Ω (Rt, Rt), with which the penalties are ½ Σ Ω_cc' ⟨G_c, G_c'⟩, for X (n, Rt)."""
        change = jnp.diff(X, axis=0)
        return X.T @ (self.ridge[:, None] * X) + change.T @ (self.coupling[:, None] * change)


class Steps(NamedTuple):
    """The transitions u_t -> y_t. Those that teach nothing are rows of zeros."""

    Y: Array  # (n, k)
    U: Array  # (n, p)

    def for_path(self, G: Array) -> tuple[Array, Array]:
        """H (n, Rt, Rt) and b (n, Rt): the squared error is Σ ½ x_tᵀ H_t x_t − b_tᵀ x_t + const."""
        E = jnp.einsum("abc,tb->tac", G, self.U)
        return E.mT @ E, jnp.sum(E * self.Y[:, :, None], axis=1)

    def for_slices(self, G: Array, X: Array) -> tuple[Array, Array]:
        """Σ φ_t φ_tᵀ (p Rt, p Rt) and Σ e_t φ_tᵀ (k, p Rt), with φ_t = u_t ⊗ x_t and errors e_t."""

        def sums(Y: Array, U: Array, X: Array) -> tuple[Array, Array]:
            Phi = (U[:, :, None] * X[:, None, :]).reshape(len(U), -1)
            return Phi.T @ Phi, (Y - Phi @ G.reshape(len(G), -1).T).T @ Phi

        if len(X) <= _ROWS_AT_ONCE:
            return sums(self.Y, self.U, X)
        padded = (jnp.pad(A, ((0, -len(A) % _ROWS_AT_ONCE), (0, 0))) for A in (*self, X))
        blocks = [A.reshape(-1, _ROWS_AT_ONCE, A.shape[1]) for A in padded]
        gram, pull = lax.map(lambda block: sums(*block), blocks)
        return gram.sum(axis=0), pull.sum(axis=0)


class Stretches(NamedTuple):
    """The moments of the steps in each of n runs of times."""

    UU: Array  # (n, p, p)
    UY: Array  # (n, p, k)

    def for_path(self, G: Array) -> tuple[Array, Array]:
        """As for ``Steps``."""
        (n, p, _), Rt = self.UU.shape, G.shape[2]
        pairs = jnp.einsum("abc,aed->becd", G, G).reshape(p * p, -1)
        H = (self.UU.reshape(n, -1) @ pairs).reshape(n, Rt, Rt)
        return H, jnp.einsum("tba,abc->tc", self.UY, G)

    def for_slices(self, G: Array, X: Array) -> tuple[Array, Array]:
        """As for ``Steps``."""
        size = G[0].size
        gram = jnp.einsum("tbe,tcd->bced", self.UU, X[:, :, None] * X[:, None, :])
        gram, cross = gram.reshape(size, size), jnp.einsum("tba,tc->abc", self.UY, X)
        return gram, cross.reshape(-1, size) - G.reshape(-1, size) @ gram


def newton_step(M: Array, pull: Array) -> Array:
    """pull M⁻¹, for a positive semidefinite M (n, n) and pull (m, n).

    Damping at the level of rounding leaves a factor as it is wherever the objective is flat.
    """
    diagonal = lax.stop_gradient(jnp.diagonal(M))
    scales = reciprocal(root(diagonal), diagonal > epsilon(M.dtype) ** 4 * diagonal.max())
    damping = max(cutoff(M.dtype), 4 * len(M) * epsilon(M.dtype))
    identity = jnp.eye(len(M), dtype=M.dtype)
    factor = jnp.linalg.cholesky(scales[:, None] * M * scales[None, :] + damping * identity)
    return cho_solve((factor, True), (pull * scales[None, :]).T).T * scales[None, :]


def best_slices(data: Steps | Stretches, G: Array, X: Array, prior: Prior) -> Array:
    """The G (k, p, Rt) that is best for X (n, Rt), reached from the present one."""
    gram, pull = data.for_slices(G, X)
    form = prior.form(X)
    gram += jnp.kron(jnp.eye(G.shape[1], dtype=G.dtype), form)
    return G + newton_step(gram, pull - (G @ form).reshape(len(G), -1)).reshape(G.shape)


@compiled()
def next_slices(data: Steps | Stretches, G: Array, X: Array, prior: Prior) -> Array:
    """Orthonormal slices with the span of ``best_slices``. Unused ones stay zero."""
    X, C = gram_schmidt(X)
    return gram_schmidt(best_slices(data, G @ C.T, X, prior))[0]


@compiled()
def normal_equations(data: Steps | Stretches, G: Array) -> tuple[Array, Array]:
    """The data's part of the X step, H (n, Rt, Rt) and b (n, Rt)."""
    return data.for_path(G)


@compiled()
def gains(data: Steps | Stretches, G: Array, X: Array) -> Array:
    """Σ ‖y_t‖² − ‖y_t − B_t u_t‖² for each row of X: (n,)."""
    H, b = data.for_path(G)
    return jnp.sum(X * (2 * b - times(H, X)), axis=1)


def _with_ridge(H: Array, ridge: Array) -> Array:
    """H + r_t I, with damping at the level of rounding that keeps it definite."""
    damping = epsilon(H.dtype) * len(H[0]) * jnp.trace(H, axis1=1, axis2=2) + cutoff(H.dtype) ** 2
    return H + (ridge + damping)[:, None, None] * jnp.eye(len(H[0]), dtype=H.dtype)[None]


@compiled()
def smooth_path(H: Array, b: Array, prior: Prior) -> tuple[Array, Array]:
    """The best X for orthonormal slices, and the log of the share of the prior that it leaves.

    The penalties are a Gaussian prior on the path. The second result is log det of the posterior's
    precision over the prior's: with the least objective, it makes the marginal likelihood.
    """
    X, logs = solve_path(_with_ridge(H, prior.ridge), prior.coupling, b)
    nothing = jnp.zeros((len(H), 1, 1), H.dtype)
    alone = solve_path(_with_ridge(nothing, prior.ridge), prior.coupling, nothing)[1]
    return X, jnp.sum(logs - H.shape[1] * alone)


@compiled()
def free_path(data: Stretches, prior: Prior) -> tuple[Array, Array, Array]:
    """Each B_tᵀ (n, p, k) with no limit on the time rank, what it gains, and Occam's term.

    Every row of B_t is then the same small regression. The gain (k, k) is Σ y yᵀ less the scatter
    of the errors and the penalties. Occam's term is that of ``smooth_path``, for one row.
    """
    B, occam = smooth_path(data.UU, data.UY, prior)
    change = jnp.diff(B, axis=0)
    pull = 2 * data.UY - data.UU @ B - prior.ridge[:, None, None] * B
    gain = jnp.einsum("tba,tbc->ac", B, pull)
    gain -= jnp.einsum("tba,tbc->ac", change, prior.coupling[:, None, None] * change)
    return B, (gain + gain.T) / 2, occam


def jump_sizes(X: Array) -> Array:
    """‖x_{t+1} − x_t‖ (n - 1,), rounded off near zero."""
    return jnp.sqrt(jnp.sum(jnp.diff(X, axis=0) ** 2, axis=1) + ROUNDING**2)


def penalties(X: Array, prior: Prior, switching: Array | bool) -> Array:
    """The penalties on X (n, Rt), for orthonormal slices. A switch costs its size, unsquared."""
    jumps = jnp.sum(jnp.diff(X, axis=0) ** 2, axis=1)
    jumps /= jnp.where(switching, jump_sizes(X) + ROUNDING, 2)
    return prior.ridge @ jnp.sum(X**2, axis=1) / 2 + prior.coupling @ jumps


@compiled()
def switching_path(H: Array, b: Array, prior: Prior, tolerance: Array | float) -> Array:
    """The best X (n, Rt) when the coupling multiplies ‖x_{t+1} − x_t‖ and not its square.

    Reweighting alone would take thousands of solves to settle. This is the primal-dual Newton
    method of Chan, Golub and Mulet, which carries each jump's direction as a variable of its own.
    """
    H, identity = _with_ridge(H, prior.ridge), jnp.eye(b.shape[1], dtype=b.dtype)[None]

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


def nearer_path(data: Steps, G: Array, X: Array, prior: Prior) -> Array:
    """``smooth_path``, but where nothing decides it, as with no ridge, x_t stays as it is."""
    H, b = data.for_path(G)
    hold = cutoff(X.dtype) * (jnp.trace(H, axis1=1, axis2=2) + cutoff(X.dtype))
    H += (prior.ridge + hold)[:, None, None] * jnp.eye(X.shape[1], dtype=X.dtype)[None]
    X = solve_path(H, prior.coupling, b + hold[:, None] * X)[0]
    # Operators that tend to zero get there at once: on the way, derivatives would overflow.
    return jnp.where(jnp.max(jnp.abs(X)) < epsilon(X.dtype) ** 1.5, 0, X)
