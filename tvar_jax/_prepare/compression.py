"""Exact compression: a T × T matrix C with Cᵀ C = Sᵀ S.

Then S = Q C for some Q with orthonormal columns. Every sweep keeps W and V in the span of the
data, so the sweeps on C are those on S, seen in the basis Q.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import lapack, solve_triangular

from tvar_jax._compute import AnyArray, fetch, pad
from tvar_jax._support import one_blas_thread
from tvar_jax.core._internal import Data, Staircase

_BAND_ROWS = 512  # Thinner bands skip more zeros, but each adds to the compile time.
_MOST_BANDS = 4


class Factor(NamedTuple):
    """C, with the way back from its rows to the series."""

    dense: Callable[[], AnyArray]  # gives C (T, T)
    # Gives C in the form quickest to sweep. On the host, zeros pad it to that side.
    packed: Callable[[np.dtype, int], Data]
    coefficients: Callable[[np.ndarray], np.ndarray]  # from B (T, k) to A (T, k) with Q B = S A
    scales: np.ndarray  # (T,) falling, each within a modest factor of that singular value


def _rounding(T: int) -> float:
    """The share of the Gram matrix's largest entry below which what is left of it is rounding."""
    return max(T, 64) * np.finfo(np.float64).eps / 2


def factor(gram: AnyArray) -> Factor:
    """Factor ``gram`` (T, T), which may be singular and may be overwritten, where it lies."""
    return _on_device(gram) if isinstance(gram, jax.Array) else _on_host(gram)


def _on_host(gram: np.ndarray) -> Factor:
    """By Cholesky with pivoting, which leaves C triangular."""
    T = len(gram)
    tolerance = _rounding(T) * gram.diagonal().max()
    lower, pivots, rank, _ = lapack.dpstrf(gram.T, tol=tolerance, lower=1, overwrite_a=True)
    triangle, times = lower.T, pivots - 1
    for row in range(T):
        triangle[row, : row if row < rank else T] = 0
    columns = np.argsort(times)

    def packed(dtype: np.dtype, side: int) -> Data:
        count = min(side // _BAND_ROWS, _MOST_BANDS)
        if count < 2:
            return jax.device_put(pad(triangle[:, columns], side, side, dtype=dtype))
        edges = itertools.pairwise(side * band // count for band in range(count + 1))
        bands = [pad(triangle[a:b, a:], b - a, side - a, dtype=dtype) for a, b in edges]
        orders = [np.append(order, np.arange(T, side)) for order in (times, columns)]
        return Staircase(*jax.device_put((tuple(bands), *orders)))

    @one_blas_thread()
    def coefficients(B: np.ndarray) -> np.ndarray:
        A = np.zeros(B.shape)
        A[times[:rank]] = solve_triangular(triangle[:rank, :rank], B[:rank], check_finite=False)
        return A

    return Factor(lambda: triangle[:, columns], packed, coefficients, triangle.diagonal())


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

    return Factor(lambda: C, lambda dtype, _: C.astype(dtype), coefficients, fetch(scales))
