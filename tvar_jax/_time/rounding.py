"""A logger's clock, which ticks evenly though its stamps are rounded."""

from __future__ import annotations

import numpy as np

from tvar_jax._support import pd, warn
from tvar_jax._time.clock import clock_of, from_counts, per_second, to_counts

_FEWEST_ROUNDED = 4  # intervals that are one unit off the usual
_SLIP = 1.1  # steps by which a stamp may be late or early, where the unit is well under a step
_USUAL_SHARE = 0.7  # of the intervals: the least that are one step, if rows come in packets


def _in_units(index: pd.Index) -> tuple[np.ndarray, float] | None:
    """The stamps from the first on, in the coarsest unit that spells them all, and that unit."""
    counts, scale = to_counts(index), 1.0
    if counts.dtype.kind == "f":
        dust = 4 * np.spacing(np.abs(index.to_numpy()).max())
        scales = (10.0**digits for digits in range(10) if 10.0**-digits > 2 * dust)
        scale = next(
            (s for s in scales if np.abs(counts * s - np.rint(counts * s)).max() <= dust * s), 0
        )
        counts = np.rint(counts * scale).astype(np.int64)
    unit = int(np.gcd.reduce(counts - counts[0]))
    return ((counts - counts[0]) // unit, unit / scale) if unit else None


def _delay(intervals: np.ndarray, usual: float) -> float:
    """The most by which a packet of rows came late, or 0 if these are no such `intervals`.

    A late packet gives a long interval and then a short one. A row that truly repeats gives only
    the short one, and an exact clock gives only whole steps.
    """
    short, long = intervals < usual - 1, intervals > usual + 1
    uneven = np.abs(intervals - usual * np.rint(intervals / max(usual, 1))) >= 1
    enough = min(short.sum(), 3 * long.sum(), np.sum(uneven & (short | long))) >= _FEWEST_ROUNDED
    return float(usual - intervals.min()) * (enough and np.mean(~short & ~long) >= _USUAL_SHARE)


def unrounded(index: pd.Index, slips: bool = True) -> pd.Index | None:
    """The even times of which `index` holds the rounded stamps, or None if it holds no such.

    A few mistakes in an exact clock, such as a row that was entered twice, do not pass. With
    `slips`, a stamp may also be a step late or early, packets may be stamped on arrival, and the
    logger may pause.
    """
    clock = clock_of(index)
    if clock not in ("date", "duration", "number") or not (found := _in_units(index)):
        return None
    stamps, unit = found
    intervals = np.diff(stamps)
    usual = np.median(intervals)
    rounded = np.count_nonzero(np.abs(intervals - usual) == 1)
    coarse = clock != "number" and unit > per_second(index)
    delay = _delay(intervals, usual) if slips else 0
    if coarse or usual < 1 or not (delay or rounded >= max(_FEWEST_ROUNDED, len(intervals) / 100)):
        return None
    # A pause parts two runs, each of which must lie on a line of the same slope.
    pauses = slips & (intervals > 2.5 * usual + 1 + 2 * delay)
    step = intervals[~pauses].mean()
    places = np.append(0, np.cumsum(np.where(pauses, np.rint(intervals / step), 1)))
    if delay:
        step = np.polyfit(places, stamps, 1)[0]
    runs = np.split(stamps - step * places, np.flatnonzero(pauses) + 1)
    allowed = 1 + 2 * _SLIP * step if slips and usual >= 2 else 1.25
    if max(np.ptp(run) for run in runs) > allowed + 2 * delay:
        return None
    if delay > _SLIP * step:
        warn(
            f"The times repeat or step back by up to {delay / step:.2g} steps, as when packets are "
            "stamped on arrival. Every row was kept, in its order, on an even step."
        )
    first = to_counts(index)[0]
    if clock == "number":
        return pd.Index(first + unit * step * places, name=index.name)
    like = index.as_unit("us") if index.unit in ("s", "ms") else index
    finer = per_second(like) // per_second(index)
    times = first * finer + np.rint(unit * finer * step * places).astype(np.int64)
    return from_counts(times, like).rename(index.name)
