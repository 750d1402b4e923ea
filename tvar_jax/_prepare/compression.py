"""Exact compression: a T × T matrix C with Cᵀ C = Sᵀ S.

Then S = Q C for some Q with orthonormal columns. Every sweep keeps W and V in the span of the
data, so the sweeps on C are those on S, seen in the basis Q.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import lapack, solve_triangular

from tvar_jax._compute import AnyArray, fetch
from tvar_jax._support import one_blas_thread


class Factor(NamedTuple):
    """C, with the way back from its rows to the series."""

    C: AnyArray  # (T, T)
    coefficients: Callable[[np.ndarray], np.ndarray]  # from B (T, k) to A (T, k) with Q B = S A
    scales: np.ndarray  # (T,) falling, each within a modest factor of that singular value


def _rounding(T: int) -> float:
    """The share of the Gram matrix's largest entry below which what is left of it is rounding."""
    return max(T, 64) * np.finfo(np.float64).eps / 2


def factor(gram: AnyArray) -> Factor:
    """Factor ``gram`` (T, T), which may be singular, where it lies."""
    return _on_device(gram) if isinstance(gram, jax.Array) else _on_host(gram)


def _on_host(gram: np.ndarray) -> Factor:
    """By Cholesky with pivoting, which leaves C triangular."""
    T = len(gram)
    tolerance = _rounding(T) * gram.diagonal().max()
    lower, pivots, rank, _ = lapack.dpstrf(gram.T, tol=tolerance, lower=1)
    triangle, times = lower.T, pivots - 1
    for row in range(T):
        triangle[row, : row if row < rank else T] = 0

    @one_blas_thread()
    def coefficients(B: np.ndarray) -> np.ndarray:
        A = np.zeros(B.shape)
        A[times[:rank]] = solve_triangular(triangle[:rank, :rank], B[:rank], check_finite=False)
        return A

    return Factor(triangle[:, np.argsort(times)], coefficients, triangle.diagonal())


def _on_device(gram: jax.Array) -> Factor:
    """By eigenvectors, since JAX has no pivoted Cholesky."""
    values, vectors = jnp.linalg.eigh(gram)
    values, vectors = values[::-1], vectors[:, ::-1]
    keep = values > _rounding(len(gram)) * jnp.diagonal(gram).max() + 8e-16 * values[0]
    scales = jnp.sqrt(jnp.where(keep, values, 0))
    C = scales[:, None] * vectors.T
    inverse = vectors * jnp.where(keep, 1 / jnp.where(keep, scales, 1), 0)[None, :]

    def coefficients(B: np.ndarray) -> np.ndarray:
        return fetch(jnp.matmul(inverse, B, precision="highest"))

    return Factor(C, coefficients, fetch(scales))
