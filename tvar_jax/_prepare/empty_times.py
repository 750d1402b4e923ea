"""Filling times at which no series has a value, from the times on either side."""

import numpy as np

from tvar_jax._compute import AnyArray, namespace


def persistence(S: AnyArray, empty: np.ndarray, ages: np.ndarray | None = None) -> float:
    """The correlation, from 0 to 1, between neighbouring times of S (n, T) that are not empty.

    If the times are those of several trials, ``ages`` (T,) says how far each lies into its own.
    """
    xp = namespace(S)
    pairs = np.flatnonzero(~empty[1:] & ~empty[:-1] & (ages is None or ages[1:] > 0))
    deviations = S - S[:, ~empty].mean(axis=1, keepdims=True)
    variance = float(xp.mean(deviations[:, ~empty] ** 2))
    if not (len(pairs) and variance):
        return 1.0
    # From the size of a step, which unlike a lagged product is not biased low in a short record.
    step = float(xp.mean((S[:, pairs + 1] - S[:, pairs]) ** 2))
    return max(1 - step / (2 * variance), 0.0)


def interpolate(
    S: AnyArray,
    empty: np.ndarray,
    level: AnyArray,
    correlation: float,
    ages: np.ndarray | None = None,
) -> AnyArray:
    """Fill the ``empty`` (T,) columns of S (n, T), which has at least one that is not.

    Each gets its expected value under a first-order autoregression about ``level`` (n,): a straight
    line across a short gap, sinking to the level in a long one. This mixes whole columns, so it
    gives the same result before and after compression.
    """
    xp, known, unknown = namespace(S), np.flatnonzero(~empty), np.flatnonzero(empty)
    following = np.searchsorted(known, unknown)
    before, after = (
        known[np.maximum(following - 1, 0)],
        known[np.minimum(following, len(known) - 1)],
    )
    rho = min(correlation, 1 - 1e-9)
    left = np.where(before < unknown, rho ** np.abs(unknown - before), 0)
    if ages is not None:  # No trial ends with a gap, but one may begin with it.
        left *= unknown - before <= ages[unknown]
    right = np.where(after > unknown, rho ** np.abs(after - unknown), 0)
    (left, right), level = _bridge_weights(left, right), level[:, None]
    filled = level + (S[:, before] - level) * left[None, :] + (S[:, after] - level) * right[None, :]
    if xp is not np:
        return S.at[:, unknown].set(filled)
    S = S.copy(order="K")
    S[:, unknown] = filled
    return S


def _bridge_weights(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the two ends of a gap count for at a time with these correlations to them."""
    shared = 1 - (left * right) ** 2
    return left * (1 - right**2) / shared, right * (1 - left**2) / shared
