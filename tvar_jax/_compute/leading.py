"""The leading singular vectors of a matrix on the host, from the Gram matrix of its short side."""

import numpy as np

from tvar_jax._compute.lanczos import leading_pairs, top_pairs

# Up to this side, a Gram matrix and its eigenvectors take less time than an iteration.
_SMALL_GRAM = 1500
_TIE = 1e-6  # Symmetric fields have equal peaks of both signs, and rounding must not pick one.


def leading_vectors(A: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest squared singular values (k,) of A (m, n), and its left vectors (m, k).

    k is `count`, or the short side if that is less. The vector of a value at rounding is noise.
    """
    short = A if len(A) <= A.shape[1] else A.T
    side, count = len(short), min(count, len(short))
    found = side > _SMALL_GRAM and leading_pairs(
        lambda rows: rows @ short @ short.T, 1, count, side
    )
    if found:
        values, vectors = found[0][0], found[1][0].T
    else:
        values, rows = top_pairs(short @ short.T, count)
        vectors = rows.T
    if short is not A:
        vectors = A @ vectors / np.sqrt(np.where(values > 0, values, 1))
    return values, vectors


def peak_signs(B: np.ndarray) -> np.ndarray:
    """For each column, the sign of the first entry that ties for the largest magnitude."""
    high, low = B.max(axis=0), B.min(axis=0)
    signs, peaks = np.where(high < -low, -1, 1), (1 - _TIE) * np.maximum(high, -low)
    for j in np.flatnonzero(np.minimum(high, -low) >= peaks):
        signs[j] = -1 if B[np.argmax(np.abs(B[:, j]) >= peaks[j]), j] < 0 else 1
    return signs
