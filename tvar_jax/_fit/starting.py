"""The paper's start, by the quickest way that the data allows."""

from typing import Any

import jax
import numpy as np

from tvar_jax import core
from tvar_jax._compute import leading_pairs, leading_vectors, on_host, pad, quick
from tvar_jax._fit.route import Padded
from tvar_jax._support import one_blas_thread
from tvar_jax.core._internal import from_vectors, grams, singular_vectors, stored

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


def _on_host(data: Padded, rank: int, order: int, live: np.ndarray) -> Pairs | None:
    S, n, T = data
    short = min(order * n, T) <= _SHORT and (order - 1) * n * T <= _MOST_COPIED
    if short and len(stored(S)) == 1:
        return _dense(
            np.asarray(stored(S)[0])[:n, :T].astype(float, copy=False),
            rank,
            order,
            live[: T - order],
        )
    if S.dtype != np.float64:
        return None

    def apply(rows: np.ndarray) -> np.ndarray:
        rows = pad(rows, *rows.shape[:2], S.shape[1])
        return np.asarray(quick(grams)((S, 1.0, live), rows))[:, :, :T]

    return leading_pairs(apply, 3, rank, T)


@one_blas_thread()
def start(data: Padded, rank: int, live: np.ndarray) -> core.Params:
    """``core.init``, up to the columns' signs, with zeros at the steps that are not ``live``."""
    S, width = data.S, data.S.shape[1]
    order = width - len(live)
    found = _on_host(data, rank, order, live) if on_host(stored(S)[0]) else None
    if found is not None and np.all(found[0][:, -1] > _WEAKEST_VALUE * found[0][:, 0]):
        vectors: Any = pad(found[1], 3, rank, width, dtype=S.dtype)[:, :, order:] * live
    else:
        vectors = quick(singular_vectors, once=width <= _LONG)(S, live, count=rank)
    return jax.block_until_ready(quick(from_vectors, once=True)(S, live, *vectors))
