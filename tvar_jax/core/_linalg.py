"""Bases and minimum-norm solutions whose derivatives stay finite on singular input.

No decomposition here is differentiated. Each yields a preconditioner that the result does not
depend on, and the derivative flows through a Cholesky solve of a matrix close to the identity.
"""

import importlib
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jax.typing import DTypeLike

from tvar_jax.core._compile import precise

# What a search calls at ever new sizes is written for NumPy's arrays too, and so compiles nothing.
AnyArray = Any

_LIGHT_BATCH = 100_000  # matrices times their side cubed: jaxlib runs so few on the calling thread


def library(*arrays: AnyArray) -> ModuleType:
    """NumPy if all the ``arrays`` are its own, and otherwise JAX."""
    return np if all(isinstance(each, np.ndarray | np.generic) for each in arrays) else jnp


def epsilon(dtype: DTypeLike) -> float:
    """The spacing of floating-point numbers at 1."""
    return float(jnp.finfo(dtype).eps)


def cutoff(dtype: DTypeLike) -> float:
    """Singular values under this share of the largest count as zero.

    It lies above the rounding that the factors inherit from earlier steps, and unlike the default
    of ``pinv`` it does not grow with the number of rows.
    """
    return epsilon(dtype) ** 0.75


def reciprocal(x: AnyArray, keep: AnyArray | None = None) -> AnyArray:
    """1 / x where ``keep`` holds (by default where x is not zero), and zero elsewhere."""
    keep = x != 0 if keep is None else keep
    xp = library(x, keep)
    return xp.where(keep, 1 / xp.where(keep, x, 1), 0)


def root(x: AnyArray) -> AnyArray:
    """The square root, with a zero value and derivative where x is not positive."""
    xp = library(x)
    return xp.where(x <= 0, 0, xp.sqrt(xp.where(x <= 0, 1, x)))


def dense_solvers(A: AnyArray) -> ModuleType:
    """SciPy's linear algebra for an array of NumPy, and otherwise JAX's form of it."""
    return importlib.import_module("scipy.linalg" if library(A) is np else "jax.scipy.linalg")


def _unit_scales(gram: Array) -> Array:
    """The (n,) factors that bring columns to unit length, and columns of rounding noise to zero."""
    squares = jnp.diagonal(gram)
    return reciprocal(jnp.sqrt(squares), squares > cutoff(gram.dtype) ** 2 * squares.max())


def _cholesky(Q: Array, dropped: Array) -> Array:
    """The lower factor of Qᵀ Q, for Q (m, n) nearly orthonormal but for ``dropped`` columns."""
    return jnp.linalg.cholesky(Q.T @ Q + jnp.diag(dropped.astype(Q.dtype)))


def _polish(Q: Array, dropped: Array) -> Array:
    """Make a nearly orthonormal Q (m, n) orthonormal."""
    identity = jnp.eye(Q.shape[1], dtype=Q.dtype)
    return Q @ solve_triangular(_cholesky(Q, dropped), identity, lower=True).T


def basis(W: Array) -> Array:
    """An orthonormal basis (N, R) of the span of W (N, R), with a zero column for each lost rank.

    It takes only Gram matrices of W, so a sharded W is never gathered. Use it where the result
    does not depend on which basis is chosen: the derivative holds that choice fixed.
    """
    gram = lax.stop_gradient(W.T @ W)
    scales = _unit_scales(gram)
    values, vectors = jnp.linalg.eigh(scales[:, None] * gram * scales[None, :])
    keep = values > 16 * epsilon(W.dtype) * values[-1]
    return _polish(W @ (scales[:, None] * vectors * reciprocal(root(values), keep)[None, :]), ~keep)


def _inverse_factor(R: Array, scales: Array, limit: float) -> tuple[Array, Array]:
    """Invert the triangle R (n, n) of a column-scaled matrix, and check its condition."""
    inverse = solve_triangular(R, jnp.eye(len(R), dtype=R.dtype))
    return scales[:, None] * inverse, jnp.sum(inverse**2) * len(R) < limit**2


@jax.custom_jvp
@precise
def _whitener(A: Array) -> tuple[Array, Array]:
    """C and K, both (n, n), such that A C is nearly orthonormal and K spans the null space of A.

    Each column is zero in exactly one of the two, and C spans the row space of A (m, n).
    """
    n = A.shape[1]
    gram = A.T @ A
    scales = _unit_scales(gram)
    factor = jnp.linalg.cholesky(scales[:, None] * gram * scales[None, :])
    C, resolved = _inverse_factor(factor.T, scales, 0.1 / epsilon(A.dtype) ** 0.5)

    def by_qr() -> tuple[Array, Array]:
        R = jnp.linalg.qr(A, mode="r")
        R = jnp.pad(R, ((0, n - len(R)), (0, 0)))
        C, regular = _inverse_factor(R * scales[None, :], scales, n / cutoff(A.dtype))
        _, values, rows = jnp.linalg.svd(R)
        keep = values > cutoff(A.dtype) * values[0]
        truncated = rows.T * reciprocal(values, keep)[None, :]
        return jnp.where(regular, C, truncated), jnp.where((regular | keep)[None, :], 0, rows.T)

    return lax.cond(resolved, lambda: (C, jnp.zeros_like(C)), by_qr)


@_whitener.defjvp
@precise
def _whitener_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    # Only the turn of the row space into the null space can reach a minimum-norm solution.
    (A,), (dA,) = primals, tangents
    C, K = _whitener(A)
    turn = lax.cond(
        jnp.any(K != 0),
        lambda dA: K @ (K.T @ (dA.T @ (A @ C))) @ C.T,
        lambda dA: jnp.zeros_like(C),
        dA,
    )
    return (C, K), (turn @ C, -turn.T @ K)


def fine_basis(A: Array) -> Array:
    """Like ``basis``, and accurate however ill-conditioned A (m, n) is, but A may be gathered."""
    C, K = _whitener(lax.stop_gradient(A))
    return _polish(A @ C, jnp.any(K != 0, axis=0))


def pseudoinverse_factors(A: Array) -> tuple[Array, Array]:
    """P (n, n) and Q (m, n) with A⁺ = P Qᵀ, as accurate as from a QR of A (m, n)."""
    C, K = _whitener(A)
    Q = A @ C
    return cho_solve((_cholesky(Q, jnp.any(K != 0, axis=0)), True), C.T).T, Q


def regular_least_squares(A: Array, B: Array) -> tuple[Array, Array]:
    """A⁺ B (n, k) for A (m, n) and B (m, k), and whether it holds: only if A is far from singular.

    The normal equations are solved twice, the second time for what rounding left of the first.
    """
    gram = A.T @ A
    L = lax.linalg.cholesky(gram, symmetrize_input=False)
    X = cho_solve((L, True), (B.T @ A).T)
    step = cho_solve((L, True), ((B - A @ X).T @ A).T)
    lengths, limit = jnp.sqrt(gram.diagonal()), epsilon(A.dtype) ** 0.3
    settled = jnp.sum((lengths[:, None] * step) ** 2) < limit**2 * jnp.sum(
        (lengths[:, None] * X) ** 2
    )
    return X + step, settled & jnp.all(L.diagonal() > limit * lengths)


def least_squares(A: Array, B: Array) -> Array:
    """A⁺ B, the least-squares solution of least norm: (m, n), (m, k) -> (n, k)."""
    if A.shape[0] < A.shape[1]:
        P, Q = pseudoinverse_factors(A.T)
        return Q @ (P.T @ B)
    P, Q = pseudoinverse_factors(A)
    return P @ (Q.T @ B)


def rotation_rates(values: Array, coupling: Array) -> Array:
    """How eigenvectors turn into each other, given their (n,) values and Vᵀ dK V (n, n).

    Inside a repeated eigenvalue the vectors are arbitrary, and are held still.
    """
    gaps = values[None, :] - values[:, None]
    size = jnp.abs(values[None, :]) + jnp.abs(values[:, None])
    floor = epsilon(values.dtype) ** 2 * jnp.max(jnp.abs(values))
    return coupling * reciprocal(gaps, jnp.abs(gaps) > cutoff(values.dtype) * size + floor)


def left_vectors(A: AnyArray) -> AnyArray:
    """The (m, m) left singular vectors of A (m, n), largest first, largest entries positive."""
    return (_signed_vectors if library(A) is np else _left_vectors)(A)


def _signed_vectors(A: AnyArray) -> AnyArray:
    U = library(A).linalg.svd(A, full_matrices=A.shape[0] > A.shape[1])[0]
    return U * peak_signs(U)[None, :]


_left_vectors = jax.custom_jvp(_signed_vectors)


@_left_vectors.defjvp
@precise
def _left_vectors_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (A,), (dA,) = primals, tangents
    U = left_vectors(A)
    rows = U.T @ A
    half = U.T @ dA @ rows.T
    return U, U @ rotation_rates(jnp.sum(rows**2, axis=1), half + half.T)


def peak_signs(A: AnyArray) -> AnyArray:
    """The (n,) signs that make the largest entry of each column of A (m, n) positive."""
    return library(A).where(A.max(axis=-2) >= -A.min(axis=-2), 1, -1).astype(A.dtype)


def _factor_and_inverse(A: Array) -> tuple[Array, Array]:
    # The transpose is the same matrix, in the layout that LAPACK reads.
    factor = lax.linalg.cholesky(A.mT, symmetrize_input=False)
    identity = jnp.broadcast_to(jnp.eye(A.shape[-1], dtype=A.dtype), A.shape)
    return factor, lax.linalg.triangular_solve(factor, identity, left_side=True, lower=True)


def _log_pivots(A: Array) -> Array:
    factor = lax.linalg.cholesky(A.mT, symmetrize_input=False)
    return 2 * jnp.log(factor.reshape(*A.shape[:-2], -1)[..., :: A.shape[-1] + 1])


def _lightly(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """A ``function`` of a stack (..., k, k), which on the CPU is taken in light batches.

    There jaxlib shares out a heavy batch among XLA's threads, and waits on one of those same
    threads. If each of them does so at once, on several devices or under vmap, none ever wakes.
    """

    @jax.custom_batching.custom_vmap
    def light(A: Array) -> Any:
        k, stack = A.shape[-1], A.shape[:-2]
        count, most = math.prod(stack), max(_LIGHT_BATCH // k**3, 1)
        if count <= most:
            return function(A)
        size = max(n for n in range(1, most + 1) if count % n == 0)

        def in_turn(A: Array) -> Any:
            found = lax.map(function, A.reshape(-1, size, k, k))
            return jax.tree.map(lambda leaf: leaf.reshape(*stack, *leaf.shape[2:]), found)

        return lax.platform_dependent(A, cpu=in_turn, default=function)

    @light.def_vmap
    def batched(_size: int, _batched: Any, A: Array) -> Any:
        found = light(A)
        return found, jax.tree.map(lambda _: True, found)

    return light


_factored, _pivoted = _lightly(_factor_and_inverse), _lightly(_log_pivots)


@jax.custom_jvp
def log_pivots(A: Array) -> Array:
    """The logs (..., k) of the squared diagonal of the Cholesky factor of each A (..., k, k)."""
    return _pivoted(A)


@log_pivots.defjvp
@precise
def _log_pivots_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (A,), (dA,) = primals, tangents
    inverse = jnp.vectorize(cholesky_pair, signature="(k,k)->(k,k),(k,k)")(A)[1]
    return log_pivots(A), jnp.sum(inverse @ dA * inverse, axis=-1)


@jax.custom_jvp
def cholesky_pair(A: Array) -> tuple[Array, Array]:
    """The lower Cholesky factor of a positive definite A (k, k), and its inverse."""
    if len(A) <= 1:
        return lax.sqrt(A), lax.rsqrt(A)
    return _factored(A)


@cholesky_pair.defjvp
@precise
def _cholesky_pair_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (A,), (dA,) = primals, tangents
    factor, inverse = cholesky_pair(A)
    lower = np.tri(len(A), dtype=A.dtype) - np.eye(len(A), dtype=A.dtype) / 2
    turn = lower * (inverse @ ((dA + dA.T) / 2) @ inverse.T)
    return (factor, inverse), (factor @ turn, -turn @ inverse)


def diagonal(A: Array) -> Array:
    """That of A (k, k), as a strided slice: ``jnp.diagonal`` is a gather, and slow to compile."""
    return lax.slice(A.reshape(-1), (0,), (A.size,), (len(A) + 1,))


@jax.jit
def whitening(covariance: Array) -> tuple[Array, Array]:
    """C with C Σ Cᵀ = I, and log det Σ, for a positive definite Σ (k, k). C is lower triangular."""
    factor, inverse = cholesky_pair(covariance)
    return inverse, 2 * jnp.sum(jnp.log(diagonal(factor)))


def safe_whitening(covariance: Array) -> tuple[Array, Array]:
    """``whitening`` of a Σ (k, k) that rounding may have left singular."""
    return whitening(covariance + jnp.diag(16 * epsilon(covariance.dtype) * diagonal(covariance)))


def rounding_variance(dtype: DTypeLike) -> float:
    """The variance that rounding leaves in a prediction of values of size one."""
    return (16 * epsilon(dtype)) ** 2


def phasor(angle: Array) -> Array:
    """exp(i angle)."""
    return lax.complex(jnp.cos(angle), jnp.sin(angle))


def squared(z: Array) -> Array:
    """|z|², with a derivative at zero."""
    return z.real**2 + z.imag**2


def swept(A: Array, count: int) -> tuple[Array, Array]:
    """Eliminate the first ``count`` unknowns of a Hermitian A (k, k) = [[P, C], [Cᴴ, D]].

    P is positive definite. The results are [[P⁻¹, P⁻¹ C], [−Cᴴ P⁻¹, D − Cᴴ P⁻¹ C]] and log det P.
    """

    def eliminate(A: Array, j: Array) -> tuple[Array, Array]:
        here, pivot = jnp.arange(len(A)) == j, A[j, j].real
        row = jnp.where(here, 1, A[j]) / pivot
        rest = jnp.where(here[None], 0, A) - A[:, j, None] * row[None]
        return jnp.where(here[:, None], row[None], rest), jnp.log(pivot)

    A, logs = lax.scan(eliminate, A, jnp.arange(count))
    return A, logs.sum()


def unit(vector: Array) -> Array:
    """A complex ``vector`` (k,) at length one, unless it is zero."""
    vector = vector * reciprocal(lax.stop_gradient(jnp.abs(vector).max()))
    return vector * reciprocal(root(squared(vector).sum()))
