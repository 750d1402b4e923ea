"""The past of the components, as rows of lags."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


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
