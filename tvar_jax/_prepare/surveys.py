"""One look at every value: what is missing or infinite, and each series' level and spread."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from tvar_jax._compute import AnyArray, fetch, namespace, where_it_lies
from tvar_jax._prepare.blocks import PIECE_VALUES, Blocks, Rows, cuts_of
from tvar_jax._support import InputError

_SIDE_BY_SIDE = 32  # series that are read at once, where those of a time lie together in memory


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


def _whole(block: np.ndarray, moments: bool) -> Survey | None:
    """By the quick way for a ``block`` (n, T) with no gap, and no square out of range."""
    n, T = block.shape
    low, high = (end(block, axis=1 if moments else None) for end in (np.min, np.max))
    # NumPy's extremes are NaN if any value is.
    if not (np.isfinite(low).all() and np.isfinite(high).all()):
        return None
    mean = spread = np.zeros(n)
    if moments:
        widths = np.subtract(high, low, dtype=float)[high > low]
        if widths.max(initial=1) > 1e100 or widths.min(initial=1) < 1e-100:
            return None
        shifted = np.subtract(block, low[:, None], dtype=float)
        first, second = shifted @ np.full(T, 1 / T), np.einsum("it,it->i", shifted, shifted) / T
        mean, spread = low + first, np.sqrt(np.maximum(second - first**2, 0))
    return Survey(
        np.full(n, T), mean, spread, np.zeros(n) + low, np.zeros(n) + high, np.full(T, n), None
    )


def _facts(block: AnyArray, missing: Sequence[float], moments: bool) -> tuple[AnyArray, ...]:
    """The arrays of the survey of any ``block``, where it lies."""
    xp, block = namespace(block), as_floats(block, missing)
    seen = ~xp.isnan(block)
    counts, mean = seen.sum(axis=1), xp.zeros(len(block))
    low = xp.min(block, axis=1, where=seen, initial=np.inf).astype(float)
    high = xp.max(block, axis=1, where=seen, initial=-np.inf).astype(float)
    low, high, spread = xp.where(counts > 0, low, 0), xp.where(counts > 0, high, 0), mean
    if moments:
        # Measured from the lowest value, in the series' range: a constant's mean is then exact,
        # and no square overflows.
        width = xp.where(high > low, high - low, 1)
        shifted = xp.where(seen, (block - low[:, None]) / width[:, None], 0)
        first = shifted.sum(axis=1) / xp.maximum(counts, 1)
        second = xp.sum(shifted**2, axis=1) / xp.maximum(counts, 1)
        mean, spread = low + width * first, width * xp.sqrt(xp.maximum(second - first**2, 0))
    return counts, mean, spread, low, high, seen.sum(axis=0)


def _piece(block: AnyArray, missing: Sequence[float], moments: bool) -> Survey:
    if not isinstance(block, jax.Array):
        block, missing = as_floats(block, missing), ()
        if found := _whole(block, moments):
            return found
    with np.errstate(invalid="ignore"):
        facts = where_it_lies(_facts, block, missing=tuple(missing), moments=moments)
    counts, mean, spread, low, high, present = map(fetch, facts)
    infinity, infinite = None, np.isinf(low) | np.isinf(high)
    if infinite.any():
        series = int(np.argmax(infinite))
        infinity = series, int(np.argmax(np.isinf(as_floats(fetch(block[series]), missing))))
    return Survey(counts, mean, spread, low, high, present, infinity)


def survey(block: AnyArray, missing: Sequence[float], moments: bool) -> Survey:
    """Survey ``block`` (n, T), with the series' means and spreads if ``moments``."""
    if isinstance(block, jax.Array) or block.size <= (4 if moments else 16) * PIECE_VALUES:
        return _piece(block, missing, moments)
    least = 4 if block.flags.c_contiguous else _SIDE_BY_SIDE
    cuts = cuts_of(len(block), max(PIECE_VALUES // block.shape[1], least))
    return _merged([_piece(block[cut], missing, moments) for cut in cuts], cuts)


def survey_blocks(blocks: Blocks, missing: Sequence[float], moments: bool) -> Survey:
    """Likewise all of the data, in one pass."""
    task = functools.partial(survey, missing=missing, moments=moments)
    tasks = [task] * len(blocks.places)
    if blocks.by_times:
        return blocks.fold(tasks, "checking", _followed)
    return _merged(blocks.map(tasks, "checking"), [place.rows for place in blocks.places])


@np.errstate(invalid="ignore")  # Infinite values are refused later.
def _followed(first: Survey, then: Survey) -> Survey:
    """The survey of the same series over two spans of time."""
    counts = first.counts + then.counts
    share, step = then.counts / np.maximum(counts, 1), then.mean - first.mean
    within = np.hypot(np.sqrt(1 - share) * first.spread, np.sqrt(share) * then.spread)
    spread = np.hypot(within, np.sqrt(share * (1 - share)) * step)
    low, high = (
        np.where(share == 0, a, np.where(share == 1, b, end(a, b)))
        for end, a, b in ((np.minimum, first.low, then.low), (np.maximum, first.high, then.high))
    )
    later = then.infinity and (then.infinity[0], then.infinity[1] + len(first.present))
    infinity = min(filter(None, (first.infinity, later)), default=None)
    present = np.concatenate([first.present, then.present])
    return Survey(counts, first.mean + share * step, spread, low, high, present, infinity)


def _merged(surveys: Sequence[Survey], rows: Sequence[Rows]) -> Survey:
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
