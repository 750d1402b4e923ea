"""One look at every value: what is missing or infinite, and each series' level and spread."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tvar_jax._compute import AnyArray, fetch, namespace
from tvar_jax._support import InputError

Rows = slice | np.ndarray  # which of all the series a block holds


class Survey(NamedTuple):
    """Facts about n series of T times. A series with no value has mean and spread zero."""

    counts: np.ndarray  # (n,) values present
    mean: np.ndarray  # (n,), zero unless moments were asked for
    spread: np.ndarray  # (n,), likewise: the standard deviation, exactly zero for a constant
    low: np.ndarray  # (n,) the least value; without moments, maybe that of its whole block
    high: np.ndarray  # (n,), and the greatest
    present: np.ndarray  # (T,) series present at each time
    infinity: tuple[int, int] | None  # series and time of the first infinite value

    @property
    def peak(self) -> float:
        """The largest magnitude."""
        return float(max(-self.low.min(), self.high.max()))

    def refuse_infinity(self, describe: Callable[[int, int], str]) -> None:
        """Name the first infinite value, if there is one, by its series and time."""
        if self.infinity:
            raise InputError(
                f"The data is infinite at {describe(*self.infinity)}. Correct the value, "
                "or mark it as missing with NaN or missing=[inf, -inf]."
            )


def as_floats(block: AnyArray, missing: Sequence[float]) -> AnyArray:
    """``block`` in a floating dtype, with NaN for the ``missing`` sentinels."""
    xp = namespace(block)
    native = block.dtype in (np.float32, np.float64)
    floats = block if native else block.astype(np.float64)
    for sentinel in missing:
        # Compared in the block's own precision, in which -99.9 is not the float64 of that name.
        with np.errstate(over="ignore"):
            floats = xp.where(block == float(sentinel), np.nan, floats)
    return floats


def survey(block: AnyArray, missing: Sequence[float], moments: bool) -> Survey:
    """Survey ``block`` (n, T), with the series' means and spreads if ``moments``."""
    xp, (n, T) = namespace(block), block.shape
    block = as_floats(block, missing)
    mean = spread = np.zeros(n)
    ends = float(block.min()), float(block.max())
    # NumPy's extremes are NaN if any value is. Those that devices exchange need not be.
    if np.isfinite(ends).all() and not moments and (xp is np or xp.isfinite(block).all()):
        low, high = (np.full(n, end) for end in ends)
        return Survey(np.full(n, T), mean, spread, low, high, np.full(T, n), None)

    seen = ~xp.isnan(block)
    counts, present = fetch(seen.sum(axis=1)), fetch(seen.sum(axis=0))
    low = fetch(xp.min(block, axis=1, where=seen, initial=np.inf)).astype(float)
    high = fetch(xp.max(block, axis=1, where=seen, initial=-np.inf)).astype(float)
    low, high = np.where(counts > 0, low, 0), np.where(counts > 0, high, 0)
    sizes = np.maximum(np.abs(low), np.abs(high))
    if np.isinf(sizes).any():
        series = int(np.argmax(sizes))
        infinity = (series, int(xp.argmax(xp.isinf(block[series]))))
        return Survey(counts, mean, spread, low, high, present, infinity)
    if moments:
        # Measured from the lowest value, in the series' range: a constant's mean is then exact,
        # and no square overflows.
        width = np.where(high > low, high - low, 1)
        shifted = xp.where(seen, (block - low[:, None]) / width[:, None], 0)
        first = fetch(shifted.sum(axis=1)) / np.maximum(counts, 1)
        second = fetch(xp.einsum("it,it->i", shifted, shifted)) / np.maximum(counts, 1)
        mean, spread = low + width * first, width * np.sqrt(np.maximum(second - first**2, 0))
    return Survey(counts, mean, spread, low, high, present, None)


def merge(surveys: Sequence[Survey], rows: Sequence[Rows]) -> Survey:
    """The survey of all series, from those of blocks that hold the given ``rows``."""
    if len(surveys) == 1:
        return surveys[0]
    N = sum(len(part.counts) for part in surveys)
    counts, moments, series = np.zeros(N, int), np.zeros((4, N)), np.arange(N)
    infinities = []
    for part, where in zip(surveys, rows, strict=True):
        counts[where], moments[:, where] = (
            part.counts,
            (part.mean, part.spread, part.low, part.high),
        )
        if part.infinity:
            infinities.append((int(series[where][part.infinity[0]]), part.infinity[1]))
    present = np.sum([part.present for part in surveys], axis=0)
    mean, spread, low, high = moments
    return Survey(counts, mean, spread, low, high, present, min(infinities, default=None))
