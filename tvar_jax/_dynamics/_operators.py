"""What follows from the operators alone, worked out on the R amplitudes and never on N series."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tvar_jax._dynamics._regression import lagged
from tvar_jax._threads import one_blas_thread
from tvar_jax.core._params import Params

_CHUNK = 2**22  # entries of companion matrices held at a time


def reduced(params: Params) -> Params:
    """The same dynamics as they act on the weights a of W in s = W a: W is I and V is (d R, R)."""
    W, G, V, X = (np.asarray(factor, float) for factor in params)
    R = W.shape[1]
    return Params._make([np.eye(R), G, (W.T @ V.reshape(-1, *W.shape)).reshape(-1, R), X])


def slices(params: Params) -> np.ndarray:
    """G as (R, R, Rt), so that `slices(params) @ x_t` is B_t in A_t = W B_t Vᵀ."""
    R = len(params.G)
    return np.asarray(params.G, float).reshape(R, -1, R).swapaxes(1, 2)


def lag_matrices(small: Params, X: np.ndarray) -> np.ndarray:
    """B_t Vᵀ (n, R, d R) of `reduced` params, for rows X (n, Rt)."""
    return np.tensordot(X, np.asarray(small.V) @ slices(small), (1, 2))


def companion(M: np.ndarray) -> np.ndarray:
    """The matrices (n, d R, d R) that advance d stacked times, for lag matrices M (n, R, d R)."""
    n, R, width = M.shape
    return np.concatenate([M, np.broadcast_to(np.eye(width - R, width), (n, width - R, width))], 1)


@one_blas_thread()
def eigenvalues(params: Params) -> np.ndarray:
    """The eigenvalues (T - d, d R) of each time's companion matrix, largest modulus first.

    They include every nonzero eigenvalue of the companion matrix of all N series. Of a conjugate
    pair, the one with the positive imaginary part comes first.
    """
    small = reduced(params)
    X = np.asarray(small.X)
    chunks = np.array_split(X, min(len(X), 1 + len(X) * len(small.V) ** 2 // _CHUNK))
    values = np.concatenate(
        [np.linalg.eigvals(companion(lag_matrices(small, rows))) for rows in chunks], dtype=complex
    )
    return np.take_along_axis(values, np.lexsort((-values.imag, -np.abs(values))), axis=1)


def bridge(params: Params, amplitudes: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The amplitudes (T, R), with the likeliest values under the dynamics at the unseen times.

    A gap is bridged from both of its ends. The amplitudes given for it serve only as a weak prior.
    """
    observed, result = np.asarray(observed, bool), np.array(amplitudes, float)
    small, (T, R) = reduced(params), result.shape
    order, unseen = T - len(small.X), np.flatnonzero(~observed)
    size = np.mean(result**2)
    if not len(unseen) or not size:
        return result
    Y, Z, _ = lagged(result, order)
    seen = lagged(result, order, observed).seen
    U = Z @ small.V
    errors = Y - np.einsum("abc,tb,tc->ta", slices(small), U, small.X, optimize=True)
    noise = errors[seen].T @ errors[seen] / max(seen.sum(), 1) + 1e-8 * size * np.eye(R)
    whitener = np.linalg.inv(np.linalg.cholesky(noise))

    # One row of blocks for each step that touches a gap: the change in its error with each time.
    steps = np.flatnonzero(~seen)
    M = lag_matrices(small, np.asarray(small.X)[steps]).reshape(len(steps), R, order, R)
    own = np.broadcast_to(np.eye(R), (len(steps), 1, R, R))
    blocks = whitener @ np.concatenate([own, -M.swapaxes(1, 2)], axis=1)
    times = steps[:, None] + order - np.arange(order + 1)
    free = ~observed[times]
    structure = np.searchsorted(unseen, times[free]), np.append(0, np.cumsum(free.sum(axis=1)))
    J = sparse.bsr_array((blocks[free], *structure), shape=(len(steps) * R, len(unseen) * R))
    # No step predicts the first d times, so only the prior keeps a backcast of them in bounds.
    spread = np.mean(result**2, axis=0) + 1e-8 * size
    prior = np.where(unseen < order, 1, 1 / T)[:, None] / spread
    normal = (J.T @ J + sparse.diags_array(prior.ravel())).tocsc()
    result[unseen] -= spsolve(normal, J.T @ (errors[steps] @ whitener.T).ravel()).reshape(-1, R)
    return result
