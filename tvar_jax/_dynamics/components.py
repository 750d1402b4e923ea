"""The leading principal components of the data, which stays on its devices."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax._compute import leading_vectors, on_host, quick
from tvar_jax.core._internal import (
    combine,
    compiled,
    iterated_vectors,
    project,
    random_guess,
    reciprocal,
    root,
)


class Components(NamedTuple):
    """S ≈ basis @ amplitudes.T. Components beyond the data's own rank are zero."""

    basis: Any  # (n, count), where S is
    amplitudes: np.ndarray  # (T, count)
    energy: np.ndarray  # (T,), ‖s_t‖²


def _gram(S: Array, rows: Array) -> Array:
    return project(S, combine(S, rows[0]))[None]


@compiled("count")
def _iterated_basis(S: Array, guess: Array, count: int) -> Array:
    basis = combine(S, iterated_vectors(_gram, count, S, guess)[0])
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


def principal(S: Any, count: int) -> Components:
    """The first `count` principal components of S (n, T), uncentred."""
    n, T = S.shape
    if not on_host(S):
        guess = random_guess(1, count, T).astype(S.dtype)
        return _measured(S, quick(_iterated_basis)(S, guess, count=count))
    rounding = max(16 * float(np.finfo(S.dtype).eps), 1e-7)
    S = np.asarray(S, float)
    values, vectors = leading_vectors(S, count)
    vectors = vectors[:, values > rounding**2 * values[0]]
    basis = vectors if n <= T else np.linalg.qr(vectors)[0]
    return _measured(S, np.pad(basis, ((0, 0), (0, count - basis.shape[1]))))
