"""Single readings so far from their neighbours that they would sway the other series."""

import numpy as np
import scipy

from tvar_jax._compute import AnyArray, fetch, namespace, where_it_lies
from tvar_jax._prepare.surveys import Survey, as_floats

Readings = tuple[np.ndarray, np.ndarray]  # the series (k,) and the times (k,)

_WILD = 6  # times the large steps of its series, and those near it
_LARGE, _LARGE_OVER_USUAL = 0.98, 2.33  # a quantile of the steps, and where it is for normal ones
_NEAR = 4  # steps
_FEWEST_TIMES, _SAMPLED_STEPS = 32, 64
_OUTLYING = 4.5  # deviations from its series' mean, short of which no reading is looked at
_SHARED = 0.1  # of the series: as many wild at once are an event


def _standing_out(row: np.ndarray, large: float | None, least: float) -> np.ndarray:
    """The times at which `row` (T,) leaps by `least` or more, and comes back."""
    times = np.flatnonzero(~np.isnan(row))
    if len(times) < (_FEWEST_TIMES if large is None else 2):
        return times[:0]
    steps = np.diff(row[times]) / np.sqrt(np.diff(times))
    into, out = np.append(np.nan, steps), np.append(-steps, np.nan)
    sizes = np.pad(np.abs(steps), _NEAR + 1)
    # The largest of the steps from each on.
    recent = scipy.ndimage.maximum_filter1d(sizes, _NEAR, origin=-(_NEAR // 2))
    near = np.maximum(recent[: len(times)], recent[_NEAR + 2 :][: len(times)])
    excess = np.fmin(np.abs(into), np.abs(out)) * (np.sign(into) != -np.sign(out))
    usual = np.quantile(np.abs(steps), _LARGE) if large is None else large
    found = times[(excess > _WILD * np.maximum(near, usual)) & (excess > least)]
    # Spikes that keep coming are what the series is like.
    return found if large is not None or len(found) <= max(3, len(row) / 1000) else found[:0]


def _lone(series: np.ndarray, found: list[np.ndarray], n: int) -> Readings:
    """The times `found` for each of these `series`, less those that many of all n share."""
    series, times = np.repeat(series, list(map(len, found))), np.concatenate([series[:0], *found])
    alone = np.bincount(times)[times] <= max(_SHARED * n, 1)
    return series[alone], times[alone]


def _rows(values: AnyArray, where: tuple, missing: tuple[float, ...]) -> AnyArray:
    return as_floats(namespace(values).atleast_2d(values)[where], missing).astype(float)


def _step_sizes(
    values: AnyArray, times: AnyArray, gain: AnyArray, missing: tuple[float, ...]
) -> AnyArray:
    """The squared size (k,) of the step of all the series after each of these `times` (k,)."""
    before, after = (as_floats(values[..., at], missing).astype(float) for at in (times, times + 1))
    return namespace(values).nansum(
        ((after - before).reshape(len(gain), -1) * gain[:, None]) ** 2, axis=0
    )


def _holed(values: AnyArray, where: tuple, missing: tuple[float, ...]) -> AnyArray:
    values = as_floats(values, missing)
    if not isinstance(values, np.ndarray):
        return values.at[where].set(np.nan)
    values = np.array(values)
    values[where] = np.nan
    return values


def wild_readings(
    values: AnyArray, found: Survey, gain: np.ndarray, missing: tuple[float, ...]
) -> Readings:
    """Those of `values` (*space, T), whose series will be multiplied by `gain` (N,).

    A reading counts only if it outweighs a usual step of all the series together.
    """
    space, T = values.shape[:-1], values.shape[-1]
    reach = np.maximum(found.high - found.mean, found.mean - found.low)
    series = np.flatnonzero(reach > _OUTLYING * found.spread)
    if T < _FEWEST_TIMES or not len(series):
        return series[:0], series[:0]

    times = np.random.default_rng(0).permutation(T - 1)[:_SAMPLED_STEPS]
    least = np.sqrt(
        np.median(fetch(where_it_lies(_step_sizes, values, times, gain, missing=missing)))
    )
    least = least / gain
    series = series[(found.high - found.low > least)[series]]
    rows = fetch(
        where_it_lies(_rows, values, np.unravel_index(series, space or (1,)), missing=missing)
    )
    leaps = [_standing_out(rows[k], None, least[i]) for k, i in enumerate(series)]
    return _lone(series, leaps, int(np.count_nonzero(found.counts)))


def wild_news(S: np.ndarray, usual: np.ndarray) -> Readings:
    """Those of newer data S (n, k), whose series had the mean squared steps `usual` (n,)."""
    large, least = _LARGE_OVER_USUAL * np.sqrt(usual), np.sqrt(usual.sum())
    width = np.fmax.reduce(S, axis=1) - np.fmin.reduce(S, axis=1)
    series = np.flatnonzero(width > np.maximum(_WILD * large, least))
    return _lone(series, [_standing_out(S[i], large[i], least) for i in series], len(S))


def wild_leaps(S: np.ndarray, usual: np.ndarray, trail: np.ndarray) -> tuple[Readings, np.ndarray]:
    """Likewise, with each judged by the times before it alone; and the `trail` after them.

    A trail (n, 6) holds each series' last reading, the times since, and its last steps' sizes.
    With no `usual` steps, nothing is wild.
    """
    large = _LARGE_OVER_USUAL * np.sqrt(usual) if usual.size else np.inf
    wild, trail, least = np.zeros(S.shape, bool), trail.copy(), np.sqrt(usual.sum())
    last, since, sizes = trail[:, 0], trail[:, 1], trail[:, 2:]
    for time, values in enumerate(S.T):
        since += 1
        steps, seen = np.abs(values - last) / np.sqrt(since), ~np.isnan(values)
        leaps = steps > np.maximum(_WILD * np.maximum(sizes.max(axis=1), large), least)
        wild[:, time] = leaps & (leaps.sum() <= max(_SHARED * len(S), 1))
        sizes[seen] = np.column_stack([sizes[seen, 1:], np.nan_to_num(steps[seen])])
        last[seen], since[seen] = values[seen], 0
    series, times = np.nonzero(wild)
    return (series, times), trail


def trail_of(S: np.ndarray) -> np.ndarray:
    """That after the times S (n, k), of which there may be none."""
    blank = np.pad(np.full((len(S), 1), np.nan), ((0, 0), (0, 1 + _NEAR)))
    return wild_leaps(S[:, -_NEAR - 1 :], np.zeros(0), blank)[1]


def as_gaps(values: AnyArray, readings: Readings, missing: tuple[float, ...] = ()) -> AnyArray:
    """A copy of `values` (*space, T) with NaN for those `readings`, if there are any."""
    series, times = readings
    if not len(series):
        return values
    where = (*np.unravel_index(series, values.shape[:-1]), times) if values.ndim > 1 else times
    return where_it_lies(_holed, values, where, missing=missing)
