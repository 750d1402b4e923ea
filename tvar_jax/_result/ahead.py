"""Forecasts of a fit, from its own last times or from newer data, in the input's units."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from tvar_jax import _dynamics, _forecasts
from tvar_jax._forecasts import Forecaster, Past
from tvar_jax._labels import Layout
from tvar_jax._prepare import Readings, as_gaps, wild_news
from tvar_jax._result.filling import filled
from tvar_jax._result.new_data import News, require_room, without_gaps
from tvar_jax._result.state import State
from tvar_jax._support import InputError

_FOLDS_RECALLED = 8  # of newer data, to fill its gaps from
_MATCHING, _SURE = 0.9, 8  # the share of unlabelled times that must match, and how many prove it
_MOST_MATCHES = 64
_MOST_NAMED = 3


class Origin(NamedTuple):
    """Where a forecast starts."""

    state: State  # without an automatic floor that newer data has broken
    past: Past
    skipped: int  # the times with no value between the past and the forecast
    layout: Layout  # whose last time the forecast follows


def _lags(state: State) -> tuple[int, int]:
    """How many times of the amplitudes, and of the remainder, a forecast reads."""
    order = len(state.record.amplitudes) - len(state.params.X)
    if state.forecaster is None:
        return order, 1
    weights, remainder = state.forecaster.mode_weights, state.forecaster.remainder
    return max(order, weights.shape[2] + 1), remainder.shape[1]


def _last(values: np.ndarray, count: int) -> np.ndarray:
    """The last `count` columns, the first repeated if there are fewer."""
    return np.pad(values, ((0, 0), (max(count - values.shape[1], 0), 0)), "edge")[:, -count:]


def _end(state: State) -> int:
    """The position of the time that follows the fit's own past."""
    return state.forecaster.end if state.forecaster else len(state.record.amplitudes)


def _fitted_past(state: State) -> Past:
    amplitudes, forecaster = state.record.amplitudes.T, state.forecaster
    if forecaster is None:
        assert state.tracker is not None
        amplitudes = state.tracker.size * state.tracker.amplitudes.T
        return Past(amplitudes, np.zeros((len(state.params.W), 1)))
    return Past(_last(amplitudes[:, : forecaster.end], _lags(state)[0]), forecaster.remainder)


def _predict(state: State, past: Past, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes (R, steps) and remainders (n, steps) that follow the `past`."""
    assert state.model is not None
    require_room(len(state.scaling.kept), steps, "The forecast")
    if state.forecaster is None:
        amplitudes = _dynamics.forecast(state.model, past.amplitudes, steps)
        return amplitudes, np.zeros((len(state.params.W), steps))
    return state.forecaster.predict(state.model, past, steps)


def _position(state: State, S: np.ndarray) -> int:
    """Where unlabelled data S (n, k) begins: where it alone matches, or else after the fit."""
    fitted = state.record.amplitudes
    T, amplitudes = len(fitted), S.T @ state.params.W
    whole = np.flatnonzero(~np.isnan(amplitudes[:, 0]))
    if not len(whole):
        return T

    def close(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        return np.linalg.norm(ours - theirs, axis=1) <= 1e-5 * np.sqrt(fitted.var(axis=0).sum())

    # Where values repeat, as counts do, a few can match by chance.
    least = 1 if len(np.unique(fitted, axis=0)) == T else _SURE
    found = []
    for first in np.flatnonzero(close(fitted, amplitudes[whole[0]]))[:_MOST_MATCHES] - whole[0]:
        shared = whole[first + whole < T]
        same = close(fitted[first + shared], amplitudes[shared])
        if len(shared) >= least and same.mean() >= _MATCHING:
            found.append(int(first))
    return found[0] if len(found) == 1 else T


def _before(state: State, first: int, opening: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the fit can tell of the amplitudes and remainders before the position `first`.

    The values `opening` (n,) of that time, which may be NaN, close any gap since the fit.
    """
    past, W = _fitted_past(state), state.params.W
    gap = first - _end(state)
    if gap <= 0:
        kept = max(past.remainder.shape[1] + gap, 0)
        return state.record.amplitudes[: max(first, 0)].T, past.remainder[:, :kept]
    if gap > 2 * _lags(state)[0]:
        return past.amplitudes[:, :0], past.remainder[:, :0]
    amplitudes, remainder = _predict(state, past, gap + 1)
    missed = np.nan_to_num(opening - W @ amplitudes[:, -1] - remainder[:, -1])
    inside, ramp = missed @ W, np.arange(1, gap + 1) / (gap + 1)
    return (
        np.hstack([past.amplitudes, amplitudes[:, :-1] + np.outer(inside, ramp)]),
        np.hstack([past.remainder, remainder[:, :-1] + np.outer(missed - W @ inside, ramp)]),
    )


def _tamed(
    state: State, S: np.ndarray, earlier: int, layout: Layout, start: int, causal: bool
) -> np.ndarray:
    """S (n, k) with gaps for its wild readings. Column `earlier` is the layout's `start`."""
    if state.bands is None:
        return S
    series, times = wild_news(S, state.bands.usual, causal)
    series, times = series[times >= earlier], times[times >= earlier]
    if len(series):
        named = np.flatnonzero(state.scaling.kept)[series], times - earlier + start
        warnings.warn(wild_warning(layout, named), stacklevel=8 - causal)
    return as_gaps(S, (series, times))


def _joined(state: State, S: np.ndarray, first: int | None, layout: Layout) -> Past:
    """The past that ends with S (n, k), which may hold NaN, and begins at `first` if known."""
    (lags, own_lags), forecaster = _lags(state), state.forecaster
    W = np.asarray(state.params.W, float)
    folds = forecaster.folds if forecaster else np.ones(1, int)
    dropped = max(S.shape[1] - max(lags, _FOLDS_RECALLED * folds[0]), 0)
    amplitudes, remainder = np.empty((W.shape[1], 0)), S[:, :0]
    if S.shape[1] < lags:
        first = _position(state, S) if first is None else first
        amplitudes, remainder = _before(state, first, S[:, 0])
    # The times that the fit remembers whole lead up to the history, and help to fill its gaps.
    earlier = min(remainder.shape[1], amplitudes.shape[1]) if forecaster else 0
    amplitudes, recalled = np.split(amplitudes, [amplitudes.shape[1] - earlier], axis=1)
    recalled = W @ recalled + remainder[:, remainder.shape[1] - earlier :]
    window = np.hstack([recalled, S[:, dropped:]])
    window = _tamed(state, window, earlier, layout, dropped, causal=False)
    with jax.enable_x64(True):
        window = filled(state, window, folds) if forecaster else without_gaps(state, window)
    amplitudes = _last(np.hstack([amplitudes, W.T @ window]), lags)
    recent = window[:, -own_lags:]
    return Past(amplitudes, _last(recent - W @ (W.T @ recent), own_lags))


def origin(state: State, layout: Layout, history: News | None) -> Origin:
    """The end of the `history`, or if that is None of the fitted data."""
    if history is None:
        return Origin(state, _fitted_past(state), layout.n_times - _end(state), layout)
    matrix, own = history
    S = state.scaling.apply(matrix)
    seen = np.flatnonzero(~np.isnan(S).all(axis=0))
    if not len(seen):
        raise InputError("Every value of the history is missing. Give data that has values.")
    past = _joined(state, S[:, : seen[-1] + 1], layout.offset(own), own)
    return Origin(state.allowing(matrix), past, own.n_times - 1 - int(seen[-1]), own)


def _centre(start: Origin, steps: int) -> np.ndarray:
    state, past, skipped, _ = start
    if state.forecaster and state.forecaster.loses(skipped + steps):
        warnings.warn(_losing(state.forecaster, skipped + steps), stacklevel=7)
    amplitudes, remainder = _predict(state, past, skipped + steps)
    # An unstable forecast, which has warned already, may leave the range of float64.
    with np.errstate(over="ignore", invalid="ignore"):
        return state.params.W @ amplitudes[:, skipped:] + remainder[:, skipped:]


def _labelled(start: Origin, *parts: np.ndarray) -> Iterator[Any]:
    return (start.layout.data(start.state.bounded(part), start.layout.n_times) for part in parts)


def forecast(start: Origin, steps: int) -> Any:
    """The `steps` times that follow."""
    return next(_labelled(start, _centre(start, steps)))


def interval(
    start: Origin, history: _dynamics.History, steps: int, level: float
) -> tuple[Any, Any]:
    """The bounds that hold each of those values with probability `level`."""
    (state, past, skipped, _), centre = start, _centre(start, steps)
    if state.forecaster and state.bands:
        values = state.params.W @ past.amplitudes[:, -past.remainder.shape[1] :] + past.remainder
        horizons = skipped + 1 + np.arange(steps)
        width = state.bands.half_widths(state.forecaster.knots, values, horizons, level)
    else:
        assert state.outlook is not None
        given = history.model, history.changes, *state.outlook, past.amplitudes
        width = _dynamics.half_widths(*given, skipped + steps, level)[:, skipped:]
    known = np.isfinite(width)
    with np.errstate(invalid="ignore"):
        ends = np.where(known, centre - width, -np.inf), np.where(known, centre + width, np.inf)
    lower, upper = _labelled(start, *ends)
    return lower, upper


def one_step(state: State, layout: Layout, history: _dynamics.History, new: News) -> Any:
    """Predict each time of `new`, which continues the fitted data, from earlier times only."""
    matrix, own = new
    T, first, W = layout.n_times, layout.offset(own), np.asarray(state.params.W, float)
    if first is not None and first < T:
        raise InputError(
            f"one_step takes data that continues the input, which ends at "
            f"{layout.time_labels([T - 1])[0]}, but this begins at "
            f"{own.time_labels([0])[0]}. Leave out its first {T - first} times."
        )
    past, end = _fitted_past(state), _end(state)
    skipped = (T if first is None else first) - end
    require_room(len(matrix), skipped + own.n_times, "Reaching the end of this data")
    earlier = past.remainder.shape[1]
    recalled = W @ past.amplitudes[:, -earlier:] + past.remainder
    S = np.hstack([recalled, np.full((len(W), skipped), np.nan), state.scaling.apply(matrix)])
    S = _tamed(state, S, earlier + skipped, own, 0, causal=True)[:, earlier:]
    tracked = _dynamics.tracked(history.model, history.changes, S[:, T - end :])
    if state.forecaster is None:
        predicted = W @ tracked
    else:
        tracked = np.pad(tracked, ((0, 0), (T - end, 0)))
        predicted = _forecasts.one_step(history.model, state.forecaster, past, S, tracked)
    # The automatic floor holds until the data itself has gone below it.
    negative = np.cumsum((matrix < 0).any(axis=0)) - (matrix < 0).any(axis=0) > 0
    floored, free = (
        each.bounded(predicted[:, skipped:]) for each in (state, state.allowing(matrix))
    )
    return own.data(np.where(negative, free, floored), 0)


def wild_warning(layout: Layout, readings: Readings) -> str:
    """The warning that names wild readings."""
    count, named = len(readings[0]), zip(*(part[:_MOST_NAMED] for part in readings), strict=True)
    places = ", ".join(layout.describe(int(series), int(time)) for series, time in named)
    more = f" and {count - _MOST_NAMED:,} more" * (count > _MOST_NAMED)
    return (
        f"Wild reading{'s' * (count > 1)} taken for {'gaps' if count > 1 else 'a gap'}, so as not "
        f"to spoil the rest: {places}{more}. Correct or remove what is an error. A leap "
        "that the next reading bears out is kept."
    )


def _losing(forecaster: Forecaster, steps: int) -> str:
    """The warning for a forecast that did worse than the last value."""
    ours, last = forecaster.record(steps)
    return (
        f"On held-out times, repeating the last value did better than this forecast: its error "
        f"over {steps:,} step{'s' * (steps > 1)} was {last:.3g} deviations, and ours {ours:.3g}. "
        "Prefer the last value, or fit a longer record."
    )
