"""The singular vectors from which the paper starts, by the quickest way that the data allows."""

from typing import Any

import numpy as np

from tvar_jax._compute import fetch, leading_pairs, leading_vectors, on_host, pad, quick
from tvar_jax._fit.route import Padded
from tvar_jax._support import one_blas_thread
from tvar_jax.core._data import Gram, stored
from tvar_jax.core._init import grams, singular_vectors

_SHORT = 400  # Up to this size, a dense eigenproblem is quicker than any iteration.
_LONG = 10_000  # Beyond this many times, optimising the core's iteration pays for itself.
_MOST_COPIED = 2**26  # values in Z, which the dense way forms
_WEAKEST_VALUE = 1e-8  # A Gram matrix gives the vectors of smaller eigenvalues too few digits.

Pairs = tuple[np.ndarray, np.ndarray]  # eigenvalues (3, R), and vectors (3, R, T) that end at T


def _dense(S: np.ndarray, rank: int, order: int, live: np.ndarray) -> Pairs | None:
    """From the Gram matrix of the short side of each of Y, Z and S."""
    T, values, rows = S.shape[1], np.zeros((3, rank)), np.zeros((3, rank, S.shape[1]))
    lags = [S[:, order - lag : T - lag] for lag in range(1, order + 1)]
    for i, A in enumerate((S[:, order:], np.vstack(lags) if order > 1 else lags[0], S)):
        A = A if i == 2 or live.all() else A * live
        found, vectors = leading_vectors(A.T, rank)
        if len(found) < rank or found[-1] <= 0:
            return None
        values[i], rows[i, :, T - A.shape[1] :] = found, vectors.T
    return values, rows


def _leading(data: Padded, rank: int, order: int, live: np.ndarray) -> Pairs | None:
    S, n, T = data
    short = min(order * n, T) <= _SHORT and (order - 1) * n * T <= _MOST_COPIED
    if not (isinstance(S, Gram) or on_host(stored(S))):
        return None
    if short and not isinstance(S, Gram):
        plain = np.asarray(stored(S))[:n, :T].astype(float, copy=False)
        return _dense(plain, rank, order, live[: T - order])
    if S.dtype != np.float64:
        return None

    def apply(rows: np.ndarray) -> np.ndarray:
        count = rows.shape[1]
        rows = pad(rows, 3, S.shape[1] if count == T else count, S.shape[1])
        return fetch(quick(grams)((S, 1.0, live), rows))[:, :count, :T]

    return leading_pairs(apply, 3, rank, T)


@one_blas_thread()
def start(data: Padded, rank: int, live: np.ndarray) -> Any:
    """The ``singular_vectors`` but for their signs, or None if a Gram matrix has lost one."""
    S, width = data.S, data.S.shape[1]
    order = width - len(live)
    found = _leading(data, rank, order, live)
    if found is not None and np.all(found[0][:, -1] > _WEAKEST_VALUE * found[0][:, 0]):
        return pad(found[1], 3, rank, width, dtype=S.dtype)[:, :, order:] * live
    if isinstance(S, Gram):
        return None
    return quick(singular_vectors, once=width <= _LONG)(S, live, count=rank)
