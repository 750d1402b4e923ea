"""Finding the core's wild readings in data that stays where it is, and in data as it arrives."""

import numpy as np

from tvar_jax._compute import AnyArray, fetch, namespace, where_it_lies
from tvar_jax._prepare.surveys import Survey, as_floats
from tvar_jax.core._wild import (
    NEAR,
    WILD,
    bars,
    beyond,
    sampled_steps,
    suspect,
    usual_step,
    wild_among,
)

Readings = tuple[np.ndarray, np.ndarray]  # the series (k,) and the times (k,)
_FEW = 8  # readings
_BATCH = 2**20  # values that are searched at a time


def _among(series: np.ndarray, wild: np.ndarray) -> Readings:
    rows, times = np.nonzero(wild)
    return series[rows], times


def _rows(values: AnyArray, where: tuple, missing: tuple[float, ...]) -> AnyArray:
    return as_floats(namespace(values).atleast_2d(values)[where], missing).astype(float)


def _least(
    values: AnyArray, times: AnyArray, gain: AnyArray, missing: tuple[float, ...]
) -> AnyArray:
    """The length of a usual step of all the series, from those after these `times` (k,)."""
    before, after = (as_floats(values[..., at], missing).astype(float) for at in (times, times + 1))
    return usual_step((after - before).reshape(len(gain), -1) * gain[:, None])


def _holed(values: AnyArray, where: tuple, missing: tuple[float, ...]) -> AnyArray:
    values = as_floats(values, missing)
    if not isinstance(values, np.ndarray):
        return values.at[where].set(np.nan)
    values = np.array(values)
    values[where] = np.nan
    return values


def _reach(found: Survey) -> np.ndarray:
    return np.maximum(found.high - found.mean, found.mean - found.low)


def swamping(found: Survey, gain: np.ndarray) -> np.ndarray:
    """The series in which a few readings hold nearly all the data's variance, the largest first.

    This reads no data, and so serves where that is streamed.
    """
    reach, variance = _reach(found), (found.spread * gain) ** 2
    few = reach > np.sqrt(found.counts / _FEW) * found.spread
    series = np.flatnonzero(few & suspect(reach, found.spread, len(found.present)))
    swamped = variance[series].sum() > (1 - 1 / _FEW) * variance.sum()
    return series[np.argsort(-variance[series])] if swamped else series[:0]


def wild_readings(
    values: AnyArray, found: Survey, gain: np.ndarray, missing: tuple[float, ...], driven: bool
) -> Readings:
    """Those of `values` (*space, T), whose series will be multiplied by `gain` (N,).

    A reading counts only if it outweighs a usual step of all the series together.
    """
    space, T = values.shape[:-1], values.shape[-1]
    series = np.flatnonzero(suspect(_reach(found), found.spread, T))
    if not len(series):
        return series, series
    least = np.float64(
        fetch(where_it_lies(_least, values, sampled_steps(T), gain, missing=missing))
    )
    series = series[((found.high - found.low) * gain > least)[series]]

    def search(some: np.ndarray) -> Readings:
        where = np.unravel_index(some, space or (1,))
        rows = fetch(where_it_lies(_rows, values, where, missing=missing)) * gain[some, None]
        return _among(some, wild_among(rows, least, driven, gappy=np.isnan(rows).any()))

    rows, times = np.hstack([*map(search, np.array_split(series, 1 + len(series) * T // _BATCH))])
    return rows, times


def wild_news(S: np.ndarray, usual: np.ndarray) -> Readings:
    """Those of newer data S (n, k), whose series had the mean squared steps `usual` (n,)."""
    bar, width = bars(usual), np.fmax.reduce(S, axis=1) - np.fmin.reduce(S, axis=1)
    series = np.flatnonzero((width > bar) & (bar > 0))
    return _among(series, beyond(S[series], bar[series]))


def wild_leaps(S: np.ndarray, usual: np.ndarray, trail: np.ndarray) -> tuple[Readings, np.ndarray]:
    """Likewise, with each judged by the times before it alone; and the `trail` after them.

    A trail (n, 6) holds each series' last reading, the times since, and its last steps' sizes.
    With no `usual` steps, nothing is wild.
    """
    bar = bars(usual) if usual.any() else np.inf
    wild, trail = np.zeros(S.shape, bool), trail.copy()
    last, since, sizes = trail[:, 0], trail[:, 1], trail[:, 2:]
    for time, values in enumerate(S.T):
        since += 1
        steps, seen = np.abs(values - last) / np.sqrt(since), ~np.isnan(values)
        wild[:, time] = steps > np.maximum(bar, WILD * sizes.max(axis=1))
        sizes[seen] = np.column_stack([sizes[seen, 1:], np.nan_to_num(steps[seen])])
        last[seen], since[seen] = values[seen], 0
    return _among(np.arange(len(S)), wild), trail


def trail_of(S: np.ndarray) -> np.ndarray:
    """That after the times S (n, k), of which there may be none."""
    blank = np.pad(np.full((len(S), 1), np.nan), ((0, 0), (0, 1 + NEAR)))
    return wild_leaps(S[:, -NEAR - 1 :], np.zeros(0), blank)[1]


def as_gaps(values: AnyArray, readings: Readings, missing: tuple[float, ...] = ()) -> AnyArray:
    """A copy of `values` (*space, T) with NaN for those `readings`, if there are any."""
    series, times = readings
    if not len(series):
        return values
    where = (*np.unravel_index(series, values.shape[:-1]), times) if values.ndim > 1 else times
    return where_it_lies(_holed, values, where, missing=missing)
