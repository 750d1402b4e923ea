"""The operator on the state, whose eigenvalues are the spectrum.

One step moves the state by the filter's own recursion, and adds the newest value. With
y_t = B_t u_t that is F_t = shift + gain B_t. Where V keeps every lag, F_t is the companion matrix.
"""

from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics.lags import Steps

_LEAST_CLARITY = 0.5  # Where noise is most of a state, too little is left to correct it by.


class Transition(NamedTuple):
    """F_t = (shift + gain B_t read) sharpen, on a state of q entries."""

    shift: np.ndarray  # (q, q)
    gain: np.ndarray  # (q, R)
    read: np.ndarray  # (P, q), from that state to u_t
    sharpen: np.ndarray  # (q, q), which undoes the shrinking by measurement noise

    def closed(self, B: np.ndarray) -> np.ndarray:
        """What the predictions B (..., R, P) do to the state. A level's column may follow."""
        return self.shift + self.gain @ B[..., : len(self.read)] @ self.read

    def eigenvalues(self, B: np.ndarray) -> np.ndarray:
        """Those of F_t, (..., q)."""
        return np.linalg.eigvals(self.closed(B) @ self.sharpen).astype(complex)


def companion(V: np.ndarray) -> Transition:
    """The transition of all the lags that V (d, R, P) reads."""
    d, R, _ = V.shape
    q = d * R
    return Transition(np.eye(q, k=-R), np.eye(q, R), V.reshape(q, -1).T, np.eye(q))


def transition(V: np.ndarray, steps: Steps, noise: float) -> Transition:
    """The transition of the state of V (d, k, p), for measurement noise of that variance."""
    (d, _, p), (Y, U, seen) = V.shape, steps
    shift, gain = np.tensordot(V[1:], V[:-1], ((0, 1), (0, 1))), V[0].T
    # What V drops of the past is stood in for by its regression on the state.
    pairs = np.flatnonzero(seen[1:] & seen[:-1])
    dropped = U[pairs + 1, :p] - Y[pairs] @ gain.T - U[pairs, :p] @ shift.T
    if d > 1 and V[:, :, 0].size > p:
        shift += np.linalg.lstsq(U[pairs], dropped, rcond=1e-7)[0][:p].T
    sharpen = np.eye(p)
    if noise:
        about = U[seen, :p] - U[seen, :p].mean(axis=0) * (U.shape[1] > p)
        variances, turn = np.linalg.eigh(about.T @ about / len(about))
        clarity = 1 - noise / np.maximum(variances, noise / (1 - _LEAST_CLARITY))
        sharpen = turn / clarity @ turn.T
    return Transition(shift, gain, np.eye(p), sharpen)


def measurement_noise(steps: Steps, B: np.ndarray, lengths: np.ndarray, outside: float) -> float:
    """The variance of the white noise in each component, for a fit B (m, k, k) of order 1.

    A longer memory averages such noise away. With one lag there is nothing to average, and the
    noise is measured `outside` the modes. That may be signal, so the errors must bear it out:
    noise in one reading makes the next error undo the last.
    """
    k = steps.Y.shape[1]
    undone = expected = 0.0
    for operator, stop, length in zip(B, np.cumsum(lengths), lengths, strict=True):
        Y, U, seen = steps.between(max(stop - length - 1, 0), stop)
        errors, A = Y - U @ operator.T, operator[:, :k]
        undone -= np.sum(errors[1:] * (errors[:-1] @ A.T))
        expected += np.sum(seen[1:] & seen[:-1]) * np.sum((A @ A) ** 2)
    return float(np.clip(2 * undone / (expected + 1e-300), 0, outside))
