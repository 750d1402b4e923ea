"""Autoregressions of the steps between times, whose forecasts keep to the recent level.

Weights a (..., L) predict the next step from the last L, newest first. Zeros repeat the last value.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import solve_triangular

_TRIAL_STEPS = 4096


def moments(steps: np.ndarray, lags: int, start: int, stop: int) -> np.ndarray:
    """Σ z zᵀ (lags + 1, lags + 1) over the rows of `steps` (m, T) and those times t.

    Here z = (d_t, d_{t-1}, …). Along a diagonal the sum only gains a time at one end and loses one
    at the other, so all follows from the first row.
    """
    part = steps[:, start - lags : stop]
    size = next_fast_len(part.shape[1], real=True)
    spectrum = np.sum(rfft(part, size) * rfft(part[:, lags:], size).conj(), axis=0)
    gained, lost = part[:, :lags][:, ::-1], part[:, ::-1][:, :lags]
    edges = np.hstack([gained.T, lost.T]) @ np.vstack([gained, -lost])
    M = np.empty((lags + 1, lags + 1))
    M[0] = M[:, 0] = irfft(spectrum, size)[lags::-1]
    for i in range(lags):
        M[i + 1, 1:] = M[i, :-1] + edges[i]
    return M


def regress(M: np.ndarray, members: Sequence[tuple[int, float]]) -> np.ndarray:
    """The weights (members, L) for each (lags, ridge), from the `moments` M (L + 1, L + 1).

    The ridge, a share of the summed squared steps, acts on the weights that past values get, and
    pulls them towards the last value alone.
    """
    weights = np.zeros((len(members), len(M) - 1))
    size = M.diagonal().max()
    for ridge in {ridge for _, ridge in members} if size > 0 else ():
        most = max(lags for lags, own in members if own == ridge)
        pull = 2 * np.eye(most) - np.eye(most, k=1) - np.eye(most, k=-1)
        factor = np.linalg.cholesky(M[1 : most + 1, 1 : most + 1] / size + ridge * pull)
        half = solve_triangular(factor, M[1 : most + 1, 0] / size, lower=True, check_finite=False)
        for row, (lags, own) in zip(weights, members, strict=True):
            if own == ridge:
                upper = factor[:lags, :lags].T
                row[:lags] = solve_triangular(upper, half[:lags], check_finite=False)
    return weights


def tamed(weights: np.ndarray) -> np.ndarray:
    """The weights (..., L), damped just enough that the steps that they predict do not grow."""
    result, lags = weights.copy(), 1 + np.arange(weights.shape[-1])
    # With weights whose sizes add up to 1 or less, no step can exceed all those before it.
    for index in map(tuple, np.argwhere(np.abs(weights).sum(axis=-1) > 1)):
        a, length = np.trim_zeros(weights[index], "b"), 64
        while length <= _TRIAL_STEPS:
            # Strong growth is met on a short trial, before a long one could overflow.
            length *= 2
            if length > 2 * len(a):
                ringing = np.abs(
                    scipy.signal.lfilter([1.0], np.append(1, -a), np.eye(1, length)[0])
                )
                early, late = ringing.reshape(2, -1).max(axis=1)
                if late < 1e-6:
                    break
                a = a / max(late / early, 1) ** (2 * lags[: len(a)] / length)
        result[index][: len(a)] = a
    return result


def reach(weights: np.ndarray) -> Iterator[np.ndarray]:
    """For 1, 2, … times ahead, the weights (..., L) that give the change since the last value."""
    step, total = weights, weights
    while True:
        yield total
        following = step[..., :1] * weights
        following[..., :-1] += step[..., 1:]
        step, total = following, total + following
