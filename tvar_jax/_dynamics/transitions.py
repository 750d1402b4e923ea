"""The operator on a state, whose eigenvalues are the spectrum.

One step shifts the lags along, and adds the newest value. With y_t = B_t u_t that is
F_t = shift + gain B_t read, the companion matrix. A long past is projected, as in Hankel DMD, on
the directions in which it varies most.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvar_jax._compute import leading_vectors

WHOLE = 64  # Up to this many, the state has every one of the d R lagged amplitudes.
PROJECTED = 48  # and beyond, this many combinations of them
_SAMPLED_PASTS = 512


class Transition(NamedTuple):
    """F_t = (shift + gain B_t read) sharpen, on a state of q entries."""

    shift: np.ndarray  # (q, q)
    gain: np.ndarray  # (q, R)
    read: np.ndarray  # (P, q), from that state to u_t
    sharpen: np.ndarray  # (q, q), the identity but in a fit of an earlier format

    def eigenvalues(self, B: np.ndarray) -> np.ndarray:
        """Those (..., q) of F_t, for B (..., R, P). A level's column may follow."""
        closed = self.shift + self.gain @ B[..., : len(self.read)] @ self.read
        return np.linalg.eigvals(closed @ self.sharpen).astype(complex)


def companion(V: np.ndarray, R: int) -> Transition:
    """The transition of all the lags of R amplitudes that V (d R, P) reads."""
    q = len(V)
    return Transition(np.eye(q, k=-R), np.eye(q, R), V.T, np.eye(q))


def projected(V: np.ndarray, amplitudes: np.ndarray, level: bool) -> Transition:
    """That transition on the leading components of the pasts of ``amplitudes`` (T, R)."""
    R = amplitudes.shape[1]
    backwards = (amplitudes - level * amplitudes.mean(axis=0))[::-1].ravel()
    pasts = sliding_window_view(backwards, len(V))[::R][::-1]
    pasts = pasts[np.random.default_rng(0).permutation(len(pasts))[:_SAMPLED_PASTS]]
    values, Q = leading_vectors(pasts.T, PROJECTED)
    Q = np.linalg.qr(Q[:, : max(np.sum(values > 1e-12 * values[0]), 1)])[0]
    return Transition(Q[R:].T @ Q[:-R], Q[:R].T, V.T @ Q, np.eye(Q.shape[1]))
