"""Low-rank completion of series that are folded by their period, into series × periods × phases.

A value is then like those of the other series, of the same phase in other periods, and of the other
phases in its own. Each likeness is a low rank of one unfolding.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

_SIDE = 128  # the most series, periods or phases whose likeness is worked out together
_FEWEST_PERIODS, _MULTIPLES = 3, 4
_USUAL_FOLD = 12  # Without a cycle, short stretches are still alike in being smooth.
_NEAR = 3
_MOMENTUM = 0.6
_STEPS = 12  # for each tenfold fall of the threshold
STAGES = 5


def _changes(rows: np.ndarray) -> np.ndarray:
    """The mean squared change (T,) of `rows` (m, T) over 0, 1, … times; 2 if it is never seen."""
    T, seen = rows.shape[1], ~np.isnan(rows)
    rows = np.where(seen, rows - np.nanmean(rows, axis=1, keepdims=True), 0)
    rows = rows / np.sqrt(np.vecdot(rows, rows) / seen.sum(axis=1) + 1e-300)[:, None]
    size = next_fast_len(2 * T, real=True)
    ones, values, squares = (rfft(each, size) for each in (1.0 * seen, rows, rows**2))
    spectra = 2 * (ones * squares.conj()).real - 2 * np.abs(values) ** 2, np.abs(ones) ** 2
    total, count = (irfft(each.sum(axis=0), size)[:T] for each in spectra)
    return np.where(count > 0.5, total / np.maximum(count, 1), 2)


def choose_folds(rows: np.ndarray, periods: Iterable[float]) -> np.ndarray:
    """The multiple of one of the `periods` after which `rows` (m, T) come closest to repeating.

    A much shorter one follows if it comes near, as a day does beside a week.
    """
    lengths = {round(period * count) for period in periods for count in range(1, _MULTIPLES + 1)}
    changes = _changes(rows)

    def change(lag: int) -> float:
        # A longer fold leaves fewer periods to compare, so it must be clearly better.
        return lag**0.1 * (changes[lag] + 1e-9) / (changes[1 : lag + 1].mean() + 1e-9)

    usable = (lag for lag in sorted(lengths) if 3 <= lag <= rows.shape[1] / _FEWEST_PERIODS)
    best, *others = sorted(usable, key=change) or [_USUAL_FOLD]
    shorter = [lag for lag in others if lag <= best / 3 and change(lag) < _NEAR * change(best)]
    return np.array([best, *shorter[:1]])


def tiles(shape: tuple[int, ...], fold: int) -> Iterator[tuple[slice, slice]]:
    """Cut n series of T times into parts of equal size that are completed one at a time."""
    n, T = shape

    def cuts(count: int, unit: int) -> list[slice]:
        size = unit * -(-count // -(-count // _SIDE))
        return [slice(start, start + size) for start in range(0, count * unit, size)]

    return ((rows, times) for rows in cuts(n, 1) for times in cuts(-(-T // fold), fold))


def _shrunk(X: np.ndarray, axis: int, threshold: float) -> np.ndarray:
    """X without the directions of one unfolding whose energy is well below the threshold."""
    moved = np.moveaxis(X, axis, 0)
    unfolded = moved.reshape(len(moved), -1)
    energies, vectors = np.linalg.eigh(unfolded @ unfolded.T)
    kept = 1 - 1 / (1 + (energies / threshold) ** 2)
    return np.moveaxis((vectors * kept @ vectors.T @ unfolded).reshape(moved.shape), 0, axis)


def completions(rows: np.ndarray, fold: int, mean: np.ndarray) -> Iterator[np.ndarray]:
    """`STAGES` models (m, T) of `rows`, of ever higher rank. Gaps are NaN, and start at `mean`."""
    (m, T), energy = rows.shape, np.nansum((rows - mean) ** 2) or 1.0
    data = np.pad(rows, ((0, 0), (0, -T % fold)), constant_values=np.nan).reshape(m, -1, fold)
    gaps = np.isnan(data)
    X = before = np.where(gaps, mean[:, :, None], data)
    axes = [axis for axis, side in enumerate(X.shape) if 1 < side <= _SIDE] or [0]
    for step in range(1, _STEPS * STAGES + 1):
        ahead, threshold = X + _MOMENTUM * (X - before), energy / 10 ** (0.5 + step / _STEPS)
        model = sum(_shrunk(ahead, axis, threshold) for axis in axes) / len(axes)
        before, X = X, np.where(gaps, model, data)
        if step % _STEPS == 0:
            yield np.reshape(model, (m, -1))[:, :T]
