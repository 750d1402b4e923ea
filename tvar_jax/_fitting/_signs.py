"""The sign of each mode, which the model leaves open."""

from typing import NamedTuple

import numpy as np

from tvar_jax.core import Params

_TIE = 1e-6  # Symmetric fields have equal peaks of both signs, and rounding must not pick one.


class Signs(NamedTuple):
    """Factors of ±1 for the columns of W (R,), V (R,) and X (Rt,)."""

    W: np.ndarray
    V: np.ndarray
    X: np.ndarray

    def apply(self, params: Params) -> Params:
        """Flip the columns, and G with them, so that no A_t changes."""
        w, v, x = (signs.astype(params.W.dtype)[None, :] for signs in self)
        return Params(params.W * w, params.G * (w.T * np.kron(x, v)), params.V * v, params.X * x)


def _peak_signs(B: np.ndarray) -> np.ndarray:
    """For each column, the sign of the first entry that ties for the largest magnitude."""
    sizes = np.abs(B.T, order="C")
    first = np.argmax(sizes >= (1 - _TIE) * sizes.max(axis=1, keepdims=True), axis=1)
    return np.where(B[first, np.arange(len(first))] < 0, -1, 1)


def choose_signs(params: Params, amplitudes: np.ndarray | None) -> Signs:
    """Make the peaks of W and V positive, and X follow its ``amplitudes`` (T - d, R) if given."""
    W, _, V, X = map(np.asarray, params)
    w = _peak_signs(W)
    if amplitudes is None:
        return Signs(w, _peak_signs(V), _peak_signs(X))
    return Signs(w, _peak_signs(V), np.where(np.sum(X * amplitudes, axis=0) * w < 0, -1, 1))
