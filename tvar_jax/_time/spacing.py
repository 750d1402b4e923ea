"""Decide whether points on a scale are evenly spaced, allowing for absent ones and for jitter."""

from typing import NamedTuple

import numpy as np

# How far, in steps, an interval may be from a whole number of steps. Where nearly all stamps are
# exact, one that is not is a mistake; where few are, they are rounded or the clock jitters.
_EXACT_TOLERANCE = 0.101
_JITTER_TOLERANCE = 0.25
# A series with fewer single steps among its intervals than this share has no step of its own.
_SINGLE_STEPS = 0.4


class Spacing(NamedTuple):
    """How k sorted points sit on a grid."""

    step: float
    strides: np.ndarray  # (k-1,) the whole steps between neighbours
    uneven: np.ndarray  # (k-1,) whether the interval is no whole number of steps
    jitter: float  # the largest distance of an interval from whole steps, in steps
    sparse: bool  # whether too few intervals are one step long for that to be the step

    @property
    def regular(self) -> bool:
        """Whether the points are a regular series, maybe with some absent."""
        return not self.uneven.any() and not self.sparse

    @property
    def absent(self) -> float:
        """How many points of the grid are not there."""
        return float(self.strides.sum()) - len(self.strides)


def measure(points: np.ndarray, step: float | None = None) -> Spacing:
    """Lay sorted `points` (k,) on a grid of the given step, or of their own usual one."""
    intervals = np.diff(points).astype(np.float64)
    given = step is not None
    if step is None:
        step = _usual_step(intervals[intervals > 0], whole=points.dtype.kind == "i")
    strides = np.rint(intervals / step)
    error = np.abs(intervals / step - strides)
    exact = np.count_nonzero(error < 1e-3) >= 0.8 * len(error)
    uneven = (error > (_EXACT_TOLERANCE if exact else _JITTER_TOLERANCE)) | (strides == 0)
    sparse = len(strides) > 2 and np.mean(strides == 1) < _SINGLE_STEPS
    if sparse and given:
        # A step known beforehand needs no proof; only a steadily longer one contradicts it.
        sparse = np.gcd.reduce(strides.astype(np.int64)) > 1
    return Spacing(step, strides, uneven, float(error.max(initial=0)), bool(sparse))


def _usual_step(intervals: np.ndarray, whole: bool) -> float:
    if not len(intervals):
        return 1.0
    # Single steps are the shortest intervals but for mistakes, and at least _SINGLE_STEPS of all.
    rough = np.quantile(intervals, _SINGLE_STEPS * 0.75, method="lower")
    single = intervals[np.abs(intervals / rough - 1) < 0.5]
    typical, mean = float(np.quantile(single, 0.5, method="lower")), float(single.mean())
    # Jitter cancels along a run of single steps, so the mean is sharp; the roundest number that it
    # cannot be told from is the step that was meant.
    runs = 1 + len(intervals) - len(single)
    doubt = np.ptp(single) * np.sqrt(runs) / len(single) + 1e-13 * mean
    if whole and abs(typical - mean) <= doubt:
        return typical
    rounded = (float(f"{mean:.{digits}g}") for digits in range(1, 18))
    return next(step for step in rounded if abs(step - mean) <= doubt)
