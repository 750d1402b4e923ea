"""Carrying each series across its own gaps, as far as its persistence bears that out."""

import numpy as np

from tvar_jax._compute import AnyArray, fetch, namespace
from tvar_jax._prepare import bridge_weights


def persistence_of_each(rows: np.ndarray) -> np.ndarray:
    """The correlation (m,), from 0 to 1, of neighbours in `rows` (m, T), which may hold NaN."""
    steps, squares = (mean_square(each) for each in (np.diff(rows), rows))
    return np.clip(1 - steps / np.where(squares > 0, 2 * squares, 1), 0, 1)


def mean_square(rows: AnyArray) -> np.ndarray:
    """That (m,) of the values in `rows` (m, T) that are not NaN, or 0 if there are none."""
    xp = namespace(rows)
    values = xp.where(seen := ~xp.isnan(rows), rows, 0)
    return fetch(xp.vecdot(values, values) / xp.maximum(seen.sum(axis=1), 1))


def neighbours(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times of the values before and after each of the `gaps` (m, T); -1 and T for none."""
    times = np.arange(T := gaps.shape[1])
    before = np.maximum.accumulate(np.where(gaps, -1, times), axis=1)
    after = np.minimum.accumulate(np.where(gaps, T, times)[:, ::-1], axis=1)[:, ::-1]
    return before[gaps], after[gaps]


def bridged(rows: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """`rows` (m, T) with each NaN at its mean given that `correlation` (m,) of neighbours."""
    gaps, T = np.isnan(rows), rows.shape[1]
    if not gaps.any():
        return rows
    (i, t), (before, after) = np.nonzero(gaps), neighbours(gaps)
    rho, filled = np.minimum(correlation[i], 1 - 1e-9), np.where(gaps, 0, rows)
    left, right = (before >= 0) * rho ** (t - before), (after < T) * rho ** (after - t)
    left, right = bridge_weights(left, right)
    filled[gaps] = filled[i, before] * left + filled[i, after % T] * right
    return filled
