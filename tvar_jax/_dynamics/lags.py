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
