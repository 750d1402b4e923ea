"""The leading principal components of the data, which stays on its devices."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import eigh

from tvar_jax._arrays import on_host
from tvar_jax._lanczos import leading_pairs
from tvar_jax._quick import quick
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import combine, project
from tvar_jax.core._eigen import leading_vectors, random_guess
from tvar_jax.core._linalg import reciprocal, root

# Up to this side, a Gram matrix and its eigenvectors take less time than an iteration.
_SMALL_GRAM = 1500


class Components(NamedTuple):
    """S ≈ basis @ amplitudes.T. Components beyond the data's own rank are zero."""

    basis: Any  # (n, count), where S is
    amplitudes: np.ndarray  # (T, count)
    energy: np.ndarray  # (T,), ‖s_t‖²


def _gram(S: Array, rows: Array) -> Array:
    return project(S, combine(S, rows[0]))[None]


@compiled("count")
def _iterated_basis(S: Array, guess: Array, count: int) -> Array:
    basis = combine(S, leading_vectors(_gram, count, S, guess)[0])
    return basis * reciprocal(root(jnp.sum(basis**2, axis=0, keepdims=True)))


@compiled()
def _measure(S: Array, basis: Array) -> tuple[Array, Array]:
    return project(S, basis).T, jnp.sum(S**2, axis=0)


def _measured(S: Any, basis: Any) -> Components:
    """Project S (n, T) on an orthonormal basis (n, count)."""
    if on_host(S):
        S = np.asarray(S, float)
        return Components(basis, S.T @ np.asarray(basis, float), np.einsum("nt,nt->t", S, S))
    return Components(basis, *(np.asarray(part, float) for part in _measure(S, basis)))


def _short_side(A: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues (count,) of A Aᵀ, for A (m, k), and their vectors (m, count)."""
    m = len(A)
    if m > _SMALL_GRAM and (pairs := leading_pairs(lambda rows: rows @ A @ A.T, 1, count, m)):
        return pairs[0][0], pairs[1][0].T
    values, vectors = eigh(A @ A.T, subset_by_index=(m - count, m - 1))
    return values[::-1], vectors[:, ::-1]


def principal(S: Any, count: int) -> Components:
    """The first `count` principal components of S (n, T), uncentred."""
    (n, T), found = S.shape, min(count, *S.shape)
    if not on_host(S):
        guess = random_guess(1, count, T).astype(S.dtype)
        return _measured(S, quick(_iterated_basis)(S, guess, count=count))
    rounding = max(16 * float(np.finfo(S.dtype).eps), 1e-7)
    S = np.asarray(S, float)
    values, vectors = _short_side(S if n <= T else S.T, found)
    vectors = vectors[:, values > rounding**2 * values[0]]
    basis = vectors if n <= T else np.linalg.qr(S @ vectors)[0]
    return _measured(S, np.pad(basis, ((0, 0), (0, count - basis.shape[1]))))


def outside(components: Components, count: int) -> np.ndarray:
    """The energy (T,) that the first `count` components leave out."""
    inside = np.sum(components.amplitudes[:, :count] ** 2, axis=1)
    return np.maximum(components.energy - inside, 0)


def noise_variance(components: Components, n_series: int) -> np.ndarray:
    """One series' measurement noise at each time (T,), judged by what lies outside the basis."""
    T, count = components.amplitudes.shape
    if count >= min(n_series, T):
        return np.zeros(T)
    return outside(components, count) * T / ((n_series - count) * (T - count))
