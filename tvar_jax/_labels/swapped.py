"""Notice a bare array whose time is probably not along its last axis.

Neighbouring cells of a grid are often more alike than neighbouring times, so a smoother axis proves
nothing. Three things do tell: a last axis with no order in it beside one with much; a tall table
whose rows all repeat one ragged profile, the levels of its series; and a land mask that stays put
along another axis.
"""

from typing import Any

import numpy as np

_LINES = 24
_LINE_LENGTH = 256
_LAGS = 8
# An axis has to be this long before chance correlations along it are small.
_SHORTEST = 32
# Serial correlations: what chance gives on a long axis, a clear order, and a smooth curve.
_UNORDERED, _ORDERED, _SMOOTH = 0.15, 0.5, 0.75


def likelier_time_axis(array: Any) -> int | None:
    """An axis that looks far more like time than the last does, judged from a small sample."""
    # Even a sample of a lazy, mapped or device array would be slow to fetch.
    if type(array) is not np.ndarray or array.ndim < 2:
        return None
    axes = [axis for axis in range(array.ndim - 1) if array.shape[axis] >= _SHORTEST]
    if not axes:
        return None
    last = _lines(array, array.ndim - 1)
    if np.count_nonzero(np.array(array.shape) > 1) > 2 and np.isnan(last).any():
        for axis in axes:
            if _mask_is_fixed_only_along(array, axis):
                return axis
    order, length = _order(last), array.shape[-1]
    if not order < _UNORDERED + length**-0.5:
        if not (order < _SMOOTH and _shared_profile(last) > _SMOOTH):
            return None
        axes = [axis for axis in axes if array.shape[axis] > length]
    orders = {axis: _order(_lines(array, axis)) for axis in axes}
    return next((axis for axis in axes if orders[axis] > _ORDERED), None)


def _lines(array: np.ndarray, axis: int) -> np.ndarray:
    """Parallel stretches (lines, length) along `axis`, from places spread over the other axes."""
    length = min(array.shape[axis], _LINE_LENGTH)
    places = np.random.default_rng(0).random((array.ndim, _LINES, 1))
    index = list((places * np.reshape(array.shape, (-1, 1, 1))).astype(np.intp))
    index[axis] = (array.shape[axis] - length) // 2 + np.arange(length)
    return array[tuple(index)].astype(np.float64)


def _mask_is_fixed_only_along(array: np.ndarray, axis: int) -> bool:
    """Whether the gaps are those of a map with coasts, which `axis` alone leaves unchanged."""
    for other in range(array.ndim):
        missing = np.isnan(_lines(array, other))
        changes = (missing != missing[:, :1]).any()
        if array.shape[other] > 1 and changes == (other == axis):
            return False
    return True


def _deviations(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lines that vary, less their means and with zeros for gaps; and where they were seen."""
    seen = np.isfinite(lines)
    lines = np.where(seen, lines, 0.0)
    lines /= np.abs(lines).max() or 1.0
    lines = seen * (lines - lines.sum(axis=1, keepdims=True) / seen.sum(axis=1)[:, None].clip(1))
    varying = np.abs(lines).max(axis=1) > 1e-12
    return lines[varying], seen[varying]


def _order(lines: np.ndarray) -> float:
    """The strongest serial correlation at a short lag, averaged over lines; NaN if none varies."""
    lines, seen = _deviations(lines)
    if not len(lines):
        return np.nan
    if lines.shape[1] < _LAGS:
        return 0.0
    variance = (lines**2).sum(axis=1) / seen.sum(axis=1)
    covariances = [
        (lines[:, lag:] * lines[:, :-lag]).sum(axis=1)
        / (seen[:, lag:] & seen[:, :-lag]).sum(axis=1).clip(1)
        for lag in range(1, min(_LAGS, lines.shape[1] // _LAGS) + 1)
    ]
    # Weighting by variance lets the lines with a signal outvote a noisy background.
    return float(np.abs(covariances).max(axis=0).sum() / variance.sum())


def _shared_profile(lines: np.ndarray) -> float:
    """The share of the lines' variation that is common to them all."""
    lines, _ = _deviations(lines)
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    return float((lines.mean(axis=0) ** 2).sum())
