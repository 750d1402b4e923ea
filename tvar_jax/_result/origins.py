"""Where a forecast starts: the fit's own last times, or newer data joined to them."""

from typing import NamedTuple

import numpy as np

from tvar_jax._forecasts import Drive
from tvar_jax._labels import Layout
from tvar_jax._prepare import Readings, as_gaps, wild_news
from tvar_jax._result.inputs import Brought, schedule_of
from tvar_jax._result.new_data import News
from tvar_jax._result.state import State
from tvar_jax._support import InputError, listing, warn

_MATCHING, _SURE = 0.9, 8  # the share of unlabelled times that must match, and how many prove it
_MOST_MATCHES = 64
_MOST_NAMED = 3
_STRAYED = 1.5  # widths of a series' range, from its middle


class Origin(NamedTuple):
    """The last times that held a value, in the solver's units."""

    state: State  # without an automatic floor that newer data has broken
    window: np.ndarray  # (n, k), with expected values in its gaps
    shares: np.ndarray  # (k,), how much of each time was observed
    skipped: int  # the times with no value between the window and the forecast
    layout: Layout  # whose last time the forecast follows
    own: bool  # the window is the fit's own
    drive: Drive  # the inputs up to its end, and after

    def bounded(self, prepared: np.ndarray) -> np.ndarray:
        """``State.bounded`` for later times (n, k), at which no running total falls."""
        values, totals = self.state.bounded(prepared), self.state.totals
        if len(totals):
            last = self.state.last_totals(self.window)
            values[totals] = np.maximum(values[totals], last[:, None])
        return values


def recalled(state: State, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """What the fit remembers (n, k) of the times from ``start`` to ``stop``, and their shares seen.

    Of all but the last d it has only the part in the modes. After those, it has NaN.
    """
    assert state.memory is not None
    (last,), end, times = state.memory.last, state.memory.end, np.arange(max(start, 0), stop)
    window, shares = np.full((len(last), len(times)), np.nan), np.zeros(len(times))
    known, whole = times < end, (times < end) & (times >= end - last.shape[1])
    window[:, known] = state.params.W @ state.record.amplitudes[times[known]].T
    window[:, whole] = last[:, times[whole] - end]
    shares[known] = state.memory.present[times[known]] / len(last)
    return window, shares


def position_by_values(state: State, S: np.ndarray) -> int:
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


def wild_warning(layout: Layout, readings: Readings) -> str:
    """The warning that names wild readings."""
    count, named = len(readings[0]), zip(*(part[:_MOST_NAMED] for part in readings), strict=True)
    places = ", ".join(layout.describe(int(series), int(time)) for series, time in named)
    more = f" and {count - _MOST_NAMED:,} more" * (count > _MOST_NAMED)
    return (
        f"Wild reading{'s' * (count > 1)} taken for {'gaps' if count > 1 else 'a gap'}, so as not "
        f"to spoil the rest: {places}{more}. Correct or remove what is an error. A leap "
        "that lasts is kept."
    )


def warn_of_wild(state: State, layout: Layout, readings: Readings) -> None:
    """Name any ``readings`` of the kept series, at times of that ``layout``."""
    if len(readings[0]):
        warn(wild_warning(layout, (np.flatnonzero(state.scaling.kept)[readings[0]], readings[1])))


def _tamed(state: State, S: np.ndarray, earlier: int, layout: Layout, start: int) -> np.ndarray:
    """S (n, k) with gaps for its wild readings. Column ``earlier`` is the layout's ``start``."""
    assert state.memory is not None
    if not state.memory.usual.size:
        return S
    series, times = wild_news(S, state.memory.usual)
    series, times = series[times >= earlier], times[times >= earlier]
    warn_of_wild(state, layout, (series, times - earlier + start))
    return as_gaps(S, (series, times))


def _warn_of_strays(state: State, last: np.ndarray, layout: Layout) -> None:
    """Name the series whose ``last`` (n,) values lie far outside all that was fitted."""
    assert state.model is not None
    units = state.model.units
    far = np.abs(last / units.size - units.middle) > _STRAYED * units.reach + 1e-6
    if len(series := np.flatnonzero(state.scaling.kept)[far]):
        names = listing([layout.describe(int(each)) for each in series])
        warn(
            f"The history ends far outside the range that was fitted, in {names}. The model knows "
            "nothing of such values, and goes on from their new level. Fit again, with this data."
        )


def joined(
    state: State, S: np.ndarray, first: int | None, layout: Layout, drive: Drive
) -> tuple[np.ndarray, ...]:
    """The window that ends with S (n, k), which begins at ``first`` if known, and its shares."""
    runner, window, shares = state.runner, S[:, :0], np.zeros(0)
    if (room := runner.recalled - S.shape[1]) > 0:
        first = position_by_values(state, S) if first is None else first
        window, shares = recalled(state, first - room, first)
        known = slice(0 if shares.any() else len(shares), None)
        window, shares = window[:, known], shares[known]
        if state.earlier:
            window = state.earlier.before(state, S, first)
            shares = np.zeros(window.shape[1])
    own = S[:, max(-room, 0) :]
    window = _tamed(state, np.hstack([window, own]), len(shares), layout, max(-room, 0))
    shares = np.append(shares, 1 - np.isnan(window[:, len(shares) :]).mean(axis=0))
    lacking = max(runner.order - len(shares), 0), 0
    window = np.pad(window, ((0, 0), lacking), constant_values=np.nan)
    return runner.completed(window, drive), np.pad(shares, lacking)


def origin(
    state: State, layout: Layout, history: News | None, given: Brought = (), steps: int = 0
) -> Origin:
    """The end of the ``history``, or else of the fitted data, before so many ``steps``."""
    assert state.memory is not None
    if history is None:
        end, runner = state.memory.end, state.runner
        window, shares = recalled(state, end - runner.recalled, end)
        lacking = max(runner.order - len(shares), 0), 0
        window, shares = np.pad(window, ((0, 0), lacking), "edge"), np.pad(shares, lacking)
        schedule, skipped = schedule_of(state, layout, 0, given, steps), layout.n_times - end
        schedule.require(layout.n_times, np.ones(steps, bool))
        return Origin(
            state,
            window,
            shares,
            skipped,
            layout,
            True,
            schedule.drive(state, end, skipped + steps),
        )
    matrix, own, _ = history
    S = state.scaling.apply(matrix)
    seen = np.flatnonzero(~np.isnan(S).all(axis=0))
    if not len(seen):
        raise InputError("Every value of the history is missing. Give data that has values.")
    end, first = int(seen[-1]) + 1, layout.offset(own)
    first = position_by_values(state, S[:, :end]) if first is None and state.input_names else first
    schedule, skipped = schedule_of(state, own, first or 0, given, steps), own.n_times - end
    read = np.append(seen[seen >= end - state.runner.order], own.n_times + np.arange(steps))
    schedule.require(0, np.isin(np.arange(own.n_times + steps), read))
    drive = schedule.drive(state, end, skipped + steps)
    window, shares = joined(state, S[:, :end], first, own, drive)
    _warn_of_strays(state, window[:, -1], own)
    return Origin(state.allowing(matrix), window, shares, skipped, own, False, drive)
