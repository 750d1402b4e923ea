"""The numbers by which the claims are judged."""

from typing import Any

import numpy as np
from scipy.signal import lombscargle


def correlation(a: Any, b: Any) -> float:
    """The magnitude of the correlation of two fields, over the cells that both have."""
    a, b = np.ravel(a), np.ravel(b)
    both = np.isfinite(a) & np.isfinite(b)
    return float(abs(np.corrcoef(a[both], b[both])[0, 1]))


def lowest_cosine(A: Any, B: Any) -> float:
    """The lowest magnitude of the cosine between a column of A and the same column of B."""
    A, B = (np.asarray(M) / np.linalg.norm(M, axis=0) for M in (A, B))
    return float(np.abs(np.sum(A * B, axis=0)).min())


def relative_error(estimate: Any, truth: Any) -> float:
    """‖estimate − truth‖ / ‖truth‖, in the Frobenius norm."""
    truth = np.asarray(truth, float)
    return float(np.linalg.norm(np.asarray(estimate) - truth) / np.linalg.norm(truth))


def truncation_error(snapshots: Any, rank: int) -> float:
    """The least relative error of any approximation of that rank. Time is the first axis."""
    S = np.asarray(snapshots, float).reshape(len(snapshots), -1)
    squares = np.linalg.eigvalsh(S @ S.T)
    return float(np.sqrt(squares[:-rank].sum() / squares.sum()))


def dominant_period(signal: Any) -> float:
    """The period, in steps, of the sinusoid that fits best, however few cycles there are."""
    signal = np.asarray(signal, float)
    n, times = len(signal), np.arange(len(signal), dtype=float)
    peak = 1 + int(np.abs(np.fft.rfft(signal - signal.mean()))[1:].argmax())
    cycles = np.linspace(max(peak - 1, 0.5), min(peak + 1, n / 2 - 0.01), 2001)
    power = lombscargle(times, signal, 2 * np.pi * cycles / n, floating_mean=True)
    return float(n / cycles[power.argmax()])


def cycle_share(signal: Any, period: float) -> float:
    """The share of a signal's variance that one sinusoid of that period, in steps, explains."""
    phase = 2 * np.pi * np.arange(len(signal)) / period
    waves = np.column_stack([np.ones_like(phase), np.cos(phase), np.sin(phase)])
    return float(np.var(waves @ np.linalg.lstsq(waves, signal)[0]) / np.var(signal))


def best_split(signal: Any, shortest: int = 14) -> int:
    """Where the second of two Gaussian parts, each with its own mean and variance, best begins."""
    signal = np.asarray(signal, float)
    splits = range(shortest, len(signal) - shortest + 1)
    return min(splits, key=lambda k: sum(len(p) * np.log(p.var()) for p in np.split(signal, [k])))


def lowest_agreement(mode: Any, positive: list[Any], negative: list[Any]) -> float:
    """The lowest share, over groups given as masks, of loadings that have their group's sign.

    A mode's own sign is arbitrary, so the better of the two is taken.
    """
    return max(
        float(min([(w[g] > 0).mean() for g in positive] + [(w[g] < 0).mean() for g in negative]))
        for w in (np.asarray(mode), -np.asarray(mode))
    )
