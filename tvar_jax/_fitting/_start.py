"""The paper's start, taking a shortcut through LAPACK where the data has a short side."""

import jax
import numpy as np

from tvar_jax import core
from tvar_jax._arrays import on_host
from tvar_jax._quick import quick
from tvar_jax._threads import one_blas_thread
from tvar_jax.core._data import Data
from tvar_jax.core._init import from_vectors

_SHORT = 512  # Up to this size, a dense eigenproblem is quicker than compiling the iteration.
_LONG = 10_000  # Beyond this many times, optimising the iteration pays for itself.
_MOST_COPIED = 2**26  # values in Z, which the shortcut forms
_WEAKEST_VALUE = 1e-8  # A Gram matrix gives the vectors of smaller eigenvalues too few digits.


def _right_vectors(A: np.ndarray, rank: int) -> np.ndarray | None:
    """The leading right singular vectors of A (m, k), as rows (rank, k), or None if unresolved."""
    from scipy.linalg import eigh

    wide = len(A) < A.shape[1]
    gram = A @ A.T if wide else A.T @ A
    values, vectors = eigh(gram, subset_by_index=(len(gram) - rank, len(gram) - 1))
    if len(values) < rank or values[0] <= _WEAKEST_VALUE * values[-1]:
        return None
    return ((vectors / np.sqrt(values)).T @ A if wide else vectors.T)[::-1]


@one_blas_thread()
def start(S: Data, rank: int, order: int) -> core.Params:
    """``core.init``, up to the signs of the columns."""
    N, T = S.shape
    if on_host(S) and min(order * N, T) <= _SHORT and (order - 1) * N * T <= _MOST_COPIED:
        data = np.asarray(S, np.float64)
        lags = [data[:, order - lag : T - lag] for lag in range(1, order + 1)]
        Z = np.vstack(lags) if order > 1 else lags[0]
        y, z, s = (_right_vectors(A, rank) for A in (data[:, order:], Z, data))
        if y is not None and z is not None and s is not None:
            vectors = (rows.astype(S.dtype) for rows in (y, z, s[:, order:]))
            return quick(from_vectors, once=True)(S, *vectors)
    init = quick(core.init, "rank", "order", once=T <= _LONG)
    return jax.block_until_ready(init(S, rank=rank, order=order))
