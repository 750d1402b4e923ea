"""The sign of each mode, which the model leaves open."""

from typing import NamedTuple

import numpy as np

from tvar_jax._compute import peak_signs
from tvar_jax.core import Params
from tvar_jax.core._params import has_level


class Signs(NamedTuple):
    """Factors of ±1 for the columns of W (R,), V (P,) and X (Rt,)."""

    W: np.ndarray
    V: np.ndarray
    X: np.ndarray

    def apply(self, params: Params) -> Params:
        """Flip the columns, and G with them, so that no A_t changes."""
        w, v, x = (signs.astype(params.W.dtype)[None, :] for signs in self)
        states = np.pad(v, ((0, 0), (0, int(has_level(params)))), constant_values=1)
        G = params.G * (w.T * np.kron(x, states))
        return Params(params.W * w, G, params.V * v, params.X * x)


def choose_signs(params: Params, amplitudes: np.ndarray) -> Signs:
    """Make the peaks of W and V positive, and X follow its ``amplitudes`` (T - d, R)."""
    W, _, V, X = map(np.asarray, params)
    w = peak_signs(W)
    return Signs(w, peak_signs(V), np.where(np.sum(X * amplitudes, axis=0) * w < 0, -1, 1))


def on_series(params: Params) -> Params:
    """The same A_t with V (d N, P) reading series, from V (d R, P) that reads W's amplitudes."""
    W, G, V, X = params
    V = (W @ V.reshape(-1, len(G), V.shape[1])).reshape(-1, V.shape[1])
    return Signs(np.ones(len(G)), peak_signs(V), np.ones(X.shape[1])).apply(Params(W, G, V, X))
