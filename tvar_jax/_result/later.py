"""A fit meeting later data: predicting each time, judging it, and learning from it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tvar_jax._dynamics import at_times
from tvar_jax._forecasts import Met
from tvar_jax._labels import Layout
from tvar_jax._prepare import as_gaps, trail_of, wild_leaps
from tvar_jax._result.inputs import Brought, schedule_of
from tvar_jax._result.new_data import News, require_room
from tvar_jax._result.origins import origin, position_by_values, warn_of_wild
from tvar_jax._result.regimes import over_time
from tvar_jax._result.state import Memory, State
from tvar_jax._support import InputError, warn
from tvar_jax.core import Model
from tvar_jax.core._fitted import Amplitudes, on_amplitudes
from tvar_jax.core._update import joined

_REPEATED = 8  # times in a row: fewer may match the fitted ones by chance
_SAME = 1e-4  # of a series' range: a smaller difference is no revision


class _Meeting(NamedTuple):
    """The filter's run over the k times from the fit's last value to the end of some new data."""

    met: Met | None  # up to its last value, or None if it has none
    trusted: np.ndarray  # (n, k), prepared, with NaN in the gaps and for wild readings
    inputs: np.ndarray  # (k, Q)
    trail: np.ndarray  # what the watch for wild readings goes on from


def first_of(layout: Layout, own: Layout, method: str) -> int:
    """The position at which data that must continue the input begins."""
    T, first = layout.n_times, layout.offset(own)
    if first is not None and first < T:
        raise InputError(
            f"{method} takes data that continues the input, which ends at "
            f"{layout.time_labels([T - 1])[0]}, but this begins at "
            f"{own.time_labels([0])[0]}. Leave out its first {T - first} times."
        )
    return T if first is None else first


def _meet(
    state: State, layout: Layout, new: News, first: int, given: Brought, learning: bool
) -> _Meeting:
    """``new`` begins at the position ``first``. When ``learning``, empty last times are not run."""
    assert state.memory is not None
    (matrix, own, _), memory = new, state.memory
    lead = first - memory.end
    require_room(len(matrix), lead + own.n_times, "Reaching the end of this data")
    S = np.pad(
        state.scaling.apply(matrix[:, max(-lead, 0) :]),
        ((0, 0), (max(lead, 0), 0)),
        constant_values=np.nan,
    )
    held, schedule = ~np.isnan(S).all(axis=0), schedule_of(state, own, first, given)
    schedule.require(-lead, held)
    window = origin(state, layout, None).window[:, -state.runner.order :]
    trail = memory.trail if memory.trail.size else trail_of(window)
    (series, times), trail = wild_leaps(S, memory.usual, trail)
    warn_of_wild(state, own, (series, times - lead))
    trusted, drive = as_gaps(S, (series, times)), schedule.drive(state, -lead, S.shape[1])
    run = ~np.isnan(trusted).all(axis=0) | (not learning)
    k = np.flatnonzero(run).max(initial=-1) + 1
    trail[:, 1] -= len(held) - k  # The times since each reading are counted from the last value.
    met = state.runner.meet(window, S[:, :k], ~np.isnan(trusted[:, :k]), drive) if k else None
    return _Meeting(met, trusted, drive.later, trail)


def one_step(state: State, layout: Layout, new: News, given: Brought) -> Any:
    """Predict each time of ``new``, which continues the fitted data, from earlier times only."""
    matrix, own, _ = new
    met, trusted, *_ = _meet(state, layout, new, first_of(layout, own, "one_step"), given, False)
    assert met is not None
    # The automatic floor holds until the data itself has gone below it.
    negative = np.cumsum((matrix < 0).any(axis=0)) - (matrix < 0).any(axis=0) > 0
    predicted = met.predicted[:, -own.n_times :]
    floored, free = (each.bounded(predicted) for each in (state, state.allowing(matrix)))
    values, totals = np.where(negative, free, floored), state.totals
    if len(totals):  # Likewise for running totals, until they fall.
        gaps = np.isnan(state.scaling.undo(trusted[:, -own.n_times :]))
        before = np.column_stack([state.last_totals(), np.where(gaps, np.nan, matrix)[totals, :-1]])
        highest = np.fmax.accumulate(before, axis=1)
        fallen = np.logical_or.accumulate(before < highest * (1 - 1e-6), axis=1)
        values[totals] = np.where(fallen, values[totals], np.maximum(values[totals], highest))
    return own.data(values, 0)


def surprise(state: State, layout: Layout, new: News, given: Brought) -> Any:
    """−log10 of the chance of each time's error. It is NaN at a time with no value."""
    matrix, own, _ = new
    met = _meet(state, layout, new, first_of(layout, own, "surprise"), given, False).met
    assert met is not None
    held = ~np.isnan(matrix[state.scaling.kept]).all(axis=0)
    return over_time(np.where(held, met.surprise[-own.n_times :], np.nan), own, "surprise")


def _warn_of_revisions(state: State, new: News, first: int) -> None:
    """Say so if the last times that the fit has seen come again with other values."""
    assert state.memory is not None
    assert state.model is not None
    (last,), end, units = state.memory.last, state.memory.end, state.model.units
    times = np.arange(max(first, end - last.shape[1]), min(end, first + new.layout.n_times))
    times = times[state.memory.present[times] == len(last)]
    apart = np.abs(state.scaling.apply(new.matrix[:, times - first]) - last[:, times - end])
    if len(revised := np.argwhere((apart > _SAME * units.size * units.reach[:, None] + 1e-12).T)):
        time, series = revised[0]
        name = new.layout.describe(
            int(np.flatnonzero(state.scaling.kept)[series]), int(times[time] - first)
        )
        warn(
            f"The new data has other values for times that the fit has seen, such as {name}. The "
            "fit keeps what it saw. To take in revised values, fit again."
        )


def _remembered(memory: Memory, found: _Meeting, size: float, stop: int) -> Memory:
    """The ``memory`` after a meeting, for a record of that many times."""
    seen, (_, n, _), end = ~np.isnan(found.trusted), memory.last.shape, memory.end
    seen = np.pad(seen, ((0, 0), (0, stop - end - seen.shape[1])))
    present = np.concatenate([memory.present[:end], seen.sum(axis=0)]).astype(memory.present.dtype)
    bits = memory.seen
    if (present[present > 0] < n).any():
        old = memory.mask
        bits = np.packbits(
            np.hstack([np.ones((n, end), bool) if old is None else old[:, :end], seen])
        )
    last = memory.last if found.met is None else size * found.met.model.latest.window[None]
    return Memory(last, present, bits, memory.usual, found.trail)


def _start(state: State, layout: Layout, new: News) -> int:
    """Where ``new`` begins: by its labels, or by a run of values that the fit has seen, or next."""
    first, T = layout.start_of(new.layout), layout.n_times
    if first is None and new.layout.n_times >= _REPEATED:
        first = position_by_values(state, state.scaling.apply(new.matrix))
        return first if min(T - first, new.layout.n_times + first) >= _REPEATED else T
    return T if first is None else first


def _lengthened(model: Model, T: int) -> Model:
    """The ``model`` with T times. Those added are empty, and are run when a value follows."""
    d, times = len(model.bank), np.minimum(np.arange(T), len(model.amplitudes.ages) - 1)
    longer, added = at_times(model, times[d:] - d, times), np.arange(T) - times
    values, ages, held = longer.amplitudes
    amplitudes = Amplitudes(values, ages + added.astype(ages.dtype), held * (added == 0))
    return longer._replace(amplitudes=amplitudes, inputs=model.inputs)


def updated(state: State, layout: Layout, new: News, given: Brought) -> tuple[State, Layout]:
    """The fit that has seen those times of ``new`` that come after its last value."""
    assert state.memory is not None
    assert state.model is not None
    model, end, first = state.model, state.memory.end, _start(state, layout, new)
    _warn_of_revisions(state, new, first)
    if (stop := first + new.layout.n_times) <= end:
        return state, layout
    stop, found = max(stop, layout.n_times), _meet(state, layout, new, first, given, True)
    later = np.concatenate([found.inputs, model.inputs.values[end + len(found.inputs) :]])
    earlier = at_times(model, slice(end - len(model.bank)), slice(end))
    if found.met is not None:
        seen = np.sum(~np.isnan(found.trusted), axis=1).astype(model.G.dtype)
        model = joined(earlier, found.met.model, seen)
    inputs = earlier.inputs.then(later.astype(model.G.dtype))
    model, size = _lengthened(model._replace(inputs=inputs), stop), float(model.units.size)

    memory = _remembered(state.memory, found, size, stop)
    amplitudes = state.record.amplitudes[:end], size * model.amplitudes.values[end:]
    record = state.record._replace(
        amplitudes=np.concatenate(amplitudes),
        missing_share=float(1 - memory.present.mean() / len(model.W)),
    )
    state = state.allowing(new.matrix[:, max(end - first, 0) :])
    state = state._replace(params=on_amplitudes(model), record=record, model=model, memory=memory)
    return state._replace(cycles=None), layout.continued(new.layout, first, stop)
