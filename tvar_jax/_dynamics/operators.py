"""What follows from the operators alone, worked out on the R amplitudes and never on N series."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tvar_jax._compute import pad
from tvar_jax._dynamics.model import Model
from tvar_jax._support import one_blas_thread
from tvar_jax.core._internal import slices

_CHUNK = 2**22  # entries of transition matrices held at a time
_WHOLE = 64  # Up to this many, a spectrum has a column for each of the d R lagged amplitudes.


@one_blas_thread()
def eigenvalues(model: Model, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The eigenvalues (n, q) of the state's transition at those steps, largest modulus first.

    Of a conjugate pair, the one with the positive imaginary part comes first.
    """
    rows, side = np.arange(len(model.params.X))[rows], len(model.transition.shift)
    X = np.asarray(model.params.X, float)[rows]
    # An operator that holds still to rounding is solved once.
    grid = np.round(X / (1e-13 * np.abs(X).max() or 1))
    fresh = np.append(True, np.any(grid[1:] != grid[:-1], axis=1))
    chunks = np.array_split(rows[fresh], min(fresh.sum(), 1 + fresh.sum() * side**2 // _CHUNK))
    values = np.concatenate([model.transition.eigenvalues(model.operators(c)) for c in chunks])
    values = np.take_along_axis(values, np.lexsort((-values.imag, -np.abs(values))), axis=1)
    lags = len(model.params.V)
    width = lags if lags <= _WHOLE else max(side, len(model.params.G))
    return pad(values, len(values), width)[np.cumsum(fresh) - 1]


def _errors(model: Model, amplitudes: np.ndarray) -> np.ndarray:
    """y_t − B_t u_t (T - d, R) at every step, filled times included, in the tracker's unit."""
    params = model.scaled
    return model.steps(amplitudes, np.ones(len(amplitudes), bool)).errors(slices(params), params.X)


def responses(model: Model) -> np.ndarray:
    """B_t u_t (T - d, R), the weights of W in each prediction of the fitted data."""
    size, amplitudes = model.tracker[:2]
    return size * (amplitudes[model.order :] - _errors(model, amplitudes))


def bridge(model: Model, observed: np.ndarray) -> np.ndarray:
    """The amplitudes (T, R), with the likeliest values under the dynamics at the unseen times.

    A gap is bridged from both of its ends. The amplitudes given for it serve as a weak prior, and
    as what the long memory recalls of it.
    """
    result, order, lags = np.array(model.tracker.amplitudes), model.order, model.tracker.recent
    (T, R), unseen, size = result.shape, np.flatnonzero(~observed), np.mean(result**2)
    if not len(unseen) or not size:
        return model.tracker.size * result
    errors, seen = _errors(model, result), model.steps(result, observed).seen
    noise = errors[seen].T @ errors[seen] / max(seen.sum(), 1) + 1e-8 * size * np.eye(R)
    whitener = np.linalg.inv(np.linalg.cholesky(noise))

    # One row of blocks for each step that touches a gap: the change in its error with each time.
    times = np.arange(order, T)[:, None] - np.arange(lags + 1)
    steps = np.flatnonzero(~observed[times].all(axis=1))
    times, V = times[steps], model.scaled.V[: lags * R]
    M = (model.operators(steps)[:, :, : V.shape[1]] @ V.T).reshape(len(steps), R, lags, R)
    own = np.broadcast_to(np.eye(R), (len(steps), 1, R, R))
    free = ~observed[times]
    blocks = whitener @ np.concatenate([own, -M.swapaxes(1, 2)], axis=1)[free]
    structure = np.searchsorted(unseen, times[free]), np.append(0, np.cumsum(free.sum(axis=1)))
    J = sparse.bsr_array((blocks, *structure), shape=(len(steps) * R, len(unseen) * R))
    # No step predicts the first d times, so only the prior keeps a backcast of them in bounds.
    spread = np.mean(result**2, axis=0) + 1e-8 * size
    prior = np.where(unseen < order, 1, 1 / T)[:, None] / spread
    normal = (J.T @ J + sparse.diags_array(prior.ravel())).tocsc()
    result[unseen] -= spsolve(normal, J.T @ (errors[steps] @ whitener.T).ravel()).reshape(-1, R)
    return model.tracker.size * result
