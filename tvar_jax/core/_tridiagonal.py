"""The block-tridiagonal solve that couples each x_t to its neighbours, linear in T."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._compile import precise
from tvar_jax.core._linalg import AnyArray, whitening

_FUSED = 8  # Up to this side, a product written as a sum joins the loop around it.


def eliminate(M: Array) -> tuple[Array, Array]:
    """The inverse and the log determinant of a small positive definite M (k, k), by Gauss-Jordan.

    With no LAPACK call in it, XLA compiles the whole loop over time into one kernel. For larger
    matrices the calls are worth their price.
    """
    if len(M) > 2 * _FUSED:
        inverse, log = whitening((M + M.T) / 2)
        return inverse.T @ inverse, log
    index = jnp.arange(len(M))

    def pivot(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (M, total), here = carry, index == j
        row = jnp.where(here, 1, M[j]) / M[j, j]
        rest = jnp.where(here[None, :], 0, M) - M[:, j][:, None] * row[None, :]
        return jnp.where(here[:, None], row[None, :], rest), total + jnp.log(M[j, j])

    return lax.fori_loop(0, len(M), pivot, (M, jnp.zeros((), M.dtype)))


def small_inverse(M: Array) -> Array:
    """Invert a small positive definite M (k, k)."""
    return eliminate(M)[0]


def times(M: AnyArray, x: AnyArray) -> AnyArray:
    """M x, for each of a stack: (..., k, k), (..., k) -> (..., k)."""
    return (M * x[..., None, :]).sum(axis=-1)


def product(A: Array, B: Array) -> Array:
    """A B, where A is (k, k) or a number, and B is (k, k) or (k, c)."""
    if A.ndim == 0:
        return A * B
    return jnp.sum(A[:, :, None] * B[None], axis=1) if len(A) <= _FUSED else A @ B


@precise
def _factor(H: Array, coupling: Array) -> tuple[Array, Array, Array]:
    """M_t = (J_t + C_t)⁻¹, K_t = M_t J_t and log det M_t⁻¹, where J_t is all known of x_t by then.

    Time t passes C_t K_t on to the next. K_t is also I − M_t C_t, the textbook form, which loses
    the data beside a large coupling but is the more accurate beside a small one.
    """
    identity = jnp.eye(H.shape[1], dtype=H.dtype)

    def step(passed: Array, item: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
        H_t, C = item
        J, whole = H_t + passed, C * identity if C.ndim == 0 else C
        M, log = eliminate(J + whole)
        stiff = jnp.max(whole) > jnp.trace(J)
        K = jnp.where(stiff, product(M, J), identity - product(C, M).T)
        passed = product(C, K)
        return (passed + passed.T) / 2, (M, K, log)

    last = jnp.zeros((1, *coupling.shape[1:]), H.dtype)
    return lax.scan(step, jnp.zeros_like(identity), (H, jnp.concatenate([coupling, last])))[1]


def solve_path(H: Array, coupling: Array, b: Array) -> tuple[Array, Array]:
    """The X that minimises Σ (½ x_tᵀ H_t x_t − b_tᵀ x_t) + ½ Σ Δx_tᵀ C_t Δx_t.

    H is (n, k, k) and positive definite. The coupling C is (n - 1,) for multiples of the identity,
    or (n - 1, k, k). b and X are (n, k), or (n, k, c) for c problems at once. The second result,
    which has no derivative, is each time's term (n,) in the log determinant of the system.
    """
    M, K, logs = _factor(lax.stop_gradient(H), lax.stop_gradient(coupling))
    each = jax.vmap(product)

    def apply(X: Array) -> Array:
        pull = jnp.pad(each(coupling, jnp.diff(X, axis=0)), ((1, 1), (0, 0), (0, 0)))
        return each(H, X) - jnp.diff(pull, axis=0)

    def forward(passed: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        h = item[1] + passed
        return h - product(item[0].T, h), h

    def backward(later: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        x = later + (item[1] - product(item[0], later))
        return x, x

    def solve(_: object, b: Array) -> Array:
        zero = jnp.zeros_like(b[0])
        h = lax.scan(forward, zero, (K, b))[1]
        return lax.scan(backward, zero, (K, each(M, h)), reverse=True)[1]

    # The solve is exact, so its derivative is one more solve with the same factors.
    X = lax.custom_linear_solve(apply, b.reshape(*b.shape[:2], -1), solve, symmetric=True)
    return X.reshape(b.shape), logs
