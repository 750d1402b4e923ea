"""The block-tridiagonal solve that couples each x_t to its neighbours, linear in T."""

import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._compile import precise


def small_inverse(M: Array) -> Array:
    """Invert a small positive definite M (k, k) by Gauss-Jordan elimination.

    With no LAPACK call in it, XLA compiles the whole loop over time into one kernel.
    """
    index = jnp.arange(len(M))

    def pivot(j: Array, M: Array) -> Array:
        here = index == j
        row = jnp.where(here, 1, M[j]) / M[j, j]
        rest = jnp.where(here[None, :], 0, M) - M[:, j][:, None] * row[None, :]
        return jnp.where(here[:, None], row[None, :], rest)

    return lax.fori_loop(0, len(M), pivot, M)


def _times(M: Array, x: Array) -> Array:
    return jnp.sum(M * x[..., None, :], axis=-1)


@precise
def _factor(H: Array, coupling: Array) -> tuple[Array, Array]:
    """M_t = (J_t + c_t I)⁻¹ and K_t = M_t J_t, where J_t is all that times up to t say about x_t.

    Time t passes c_t K_t on to the next. K_t is also I − c_t M_t, the textbook form, which loses
    the data beside a large coupling but is the more accurate beside a small one.
    """
    identity = jnp.eye(H.shape[1], dtype=H.dtype)

    def step(passed: Array, item: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        H_t, c = item
        J = H_t + passed
        M = small_inverse(J + c * identity)
        K = jnp.where(c > jnp.trace(J), jnp.sum(M[:, :, None] * J[None], axis=1), identity - c * M)
        return c * (K + K.T) / 2, (M, K)

    return lax.scan(step, jnp.zeros_like(identity), (H, jnp.pad(coupling, (0, 1))))[1]


def solve_path(H: Array, coupling: Array, b: Array) -> Array:
    """The X (n, k) that minimises Σ (½ x_tᵀ H_t x_t − b_tᵀ x_t) + ½ Σ c_t ‖x_{t+1} − x_t‖².

    H is (n, k, k) and positive definite, the coupling c is (n - 1,), and b is (n, k).
    """
    M, K = _factor(lax.stop_gradient(H), lax.stop_gradient(coupling))

    def apply(X: Array) -> Array:
        pull = jnp.pad(coupling[:, None] * jnp.diff(X, axis=0), ((1, 1), (0, 0)))
        return _times(H, X) - jnp.diff(pull, axis=0)

    def forward(passed: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        h = item[1] + passed
        return h - _times(item[0], h), h

    def backward(later: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        x = later + (item[1] - _times(item[0], later))
        return x, x

    def solve(_: object, b: Array) -> Array:
        zero = jnp.zeros_like(b[0])
        h = lax.scan(forward, zero, (K, b))[1]
        return lax.scan(backward, zero, (K, _times(M, h)), reverse=True)[1]

    # The solve is exact, so its derivative is one more solve with the same factors.
    return lax.custom_linear_solve(apply, b, solve, symmetric=True)
