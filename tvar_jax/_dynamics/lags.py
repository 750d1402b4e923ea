"""The past of the components: as rows of lags, and as the states that V makes of them."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft

_FEW_LAGS = 32  # Beyond this, a filter is quicker by Fourier transform.


class Steps(NamedTuple):
    """The transitions u_t -> y_t. Those that touch an unseen time are rows of zeros."""

    Y: np.ndarray  # (n, k)
    U: np.ndarray  # (n, p)
    seen: np.ndarray  # (n,), bool

    def only(self, keep: np.ndarray) -> "Steps":
        """The same times, with those outside `keep` (n,) unseen."""
        return Steps(self.Y * keep[:, None], self.U * keep[:, None], self.seen & keep)

    def between(self, start: int, stop: int) -> "Steps":
        """The steps from `start` up to `stop`."""
        return Steps(self.Y[start:stop], self.U[start:stop], self.seen[start:stop])

    def errors(self, G: np.ndarray, X: np.ndarray) -> np.ndarray:
        """y_t − B_t u_t (n, k), for slices G (k, p, Rt) and X (n, Rt)."""
        return self.Y - sum(
            x[:, None] * (self.U @ B.T) for B, x in zip(np.moveaxis(G, 2, 0), X.T, strict=True)
        )


def states(Y: np.ndarray, V: np.ndarray) -> np.ndarray:
    """Vᵀ z_t (T, p) at every time of Y (T, k), for V (d, k, p). Before the record lie zeros."""
    T, (d, k, p) = len(Y), V.shape
    if d <= _FEW_LAGS:
        return windows(np.pad(Y[:-1], ((d, 0), (0, 0))), d) @ V.reshape(d * k, p)
    size = next_fast_len(T + d, real=True)
    spectra = (rfft(Y[:, [j]], size, axis=0) * rfft(V[:, j], size, axis=0) for j in range(k))
    return np.pad(irfft(sum(spectra), size, axis=0)[: T - 1], ((1, 0), (0, 0)))


def transitions(
    Y: np.ndarray, V: np.ndarray, level: bool, observed: np.ndarray, strict: int
) -> Steps:
    """The step into every time of Y (T, k), with a constant in its state if there is a `level`.

    A step counts as seen if that time and the `strict` before it were. Further back the filled
    values serve, or one gap would blind a long memory for as long as it lasts.
    """
    U = np.pad(states(Y, V), ((0, 0), (0, int(level))), constant_values=1)
    seen = seen_steps(observed, strict)
    return Steps(Y, U, seen).only(seen)


def windows(Y: np.ndarray, length: int) -> np.ndarray:
    """Each `length` times in a row of Y (T, k), newest first: a view (T - length + 1, length k)."""
    backwards = np.ascontiguousarray(Y[::-1])
    return sliding_window_view(backwards.ravel(), length * Y.shape[1])[:: Y.shape[1]][::-1]


def unbroken(observed: np.ndarray, length: int) -> np.ndarray:
    """Which of those windows (T - length + 1,) hold no time that `observed` (T,) marks unseen."""
    missed = np.append(0, np.cumsum(~observed))
    return missed[length:] == missed[:-length]


def seen_steps(observed: np.ndarray, lags: int) -> np.ndarray:
    """The times (T,) that were observed, and the `lags` before them too."""
    return np.pad(unbroken(observed, lags + 1), (lags, 0))


def usable(observed: np.ndarray, length: int) -> int:
    """`length`, halved until the unbroken windows number a third of the observed times."""
    while length > 1 and unbroken(observed, length).sum() < observed.sum() / 3:
        length //= 2
    return length


def best_order(Y: np.ndarray, observed: np.ndarray, longest: int) -> int:
    """The order, up to `longest`, of one constant autoregression of Y (T, k), by Akaike's rule."""
    k, longest = Y.shape[1], usable(observed, longest + 1) - 1
    if longest <= 1:
        return 1
    rows = windows(Y, longest + 1)[unbroken(observed, longest + 1)]
    rows = np.roll(rows - rows.mean(axis=0), -k, axis=1)
    M, n, orders = rows.T @ rows, len(rows), np.arange(1, longest + 1)
    # Beyond its first d k columns, the factor's last rows hold what d lags leave unexplained.
    tail = np.linalg.cholesky(M + (1e-12 * np.trace(M) + 1e-100) * np.eye(len(M)))[-k:]
    logs = np.array([np.linalg.slogdet(tail[:, d * k :] @ tail[:, d * k :].T)[1] for d in orders])
    price = 2 * orders * k * k / np.maximum(n - orders * k - k - 1, 1)
    return int(orders[np.argmin(logs + price)])
