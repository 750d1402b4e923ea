"""Separate recordings of one system, laid end to end, with the way back to their own axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from tvar_jax._arrays import fetch
from tvar_jax._errors import InputError
from tvar_jax._labels._clock import show
from tvar_jax._labels._layout import Layout
from tvar_jax._labels._timeline import Timeline
from tvar_jax._labels._unwrap import resolve_axes, unwrap
from tvar_jax._labels._values import as_numbers, concatenated, is_instance, listing, quoted


class TrialAxis(NamedTuple):
    """How the trials were told apart in the input."""

    position: int
    name: Any
    labels: pd.Index
    coords: Any = None  # an xarray Dataset of the coordinates along it


@dataclass(frozen=True, eq=False, kw_only=True)
class TrialsLayout(Layout):
    """The times of each trial in turn, without its trailing gaps."""

    kind: ClassVar[str] = "trials"

    one: Layout  # that of the longest trial
    axis: TrialAxis
    lengths: tuple[int, ...]
    sizes: tuple[int, ...]  # with the trailing gaps
    timelines: tuple[Timeline | None, ...]  # of each trial, or none if all begin as `one` does

    @property
    def spans(self) -> list[slice]:
        """The times of each trial."""
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *self.lengths]).tolist())]

    @property
    def step(self) -> float:
        """One time step, in `time_unit`."""
        return self.one.step

    @property
    def time_unit(self) -> str:
        """The natural unit of the time labels, or else "steps"."""
        return self.one.time_unit

    @property
    def recording(self) -> Layout:
        """The layout of one trial."""
        return self.one

    def trial(self, number: int, n_times: int | None = None) -> Layout:
        """The layout of that trial, up to its last value or else with that many times."""
        n_times = self.lengths[number] if n_times is None else n_times
        timeline = self.timelines[number] if self.timelines else self.one.timeline
        return self.one.retimed(
            n_times, timeline and replace(timeline, labels=timeline.labels[:n_times])
        )

    def label(self, number: int) -> Any:
        """The label of that trial."""
        return self.axis.labels[number]

    def number(self, trial: Any) -> int:
        """The position of the trial with that label."""
        found = np.flatnonzero(self.axis.labels.astype(str) == str(trial))
        if len(found) != 1:
            raise InputError(
                f"{trial!r} does not name one trial. Give one of "
                f"{listing([*map(quoted, self.axis.labels)], 8)}."
            )
        return int(found[0])

    def data(self, matrix: np.ndarray, start: int) -> Any:
        """Label `matrix` (n_series, T - start) like the input. Each trial lacks its first times."""
        parts = [own.data(rows.T, start) for own, rows in self._parted(matrix.T, start)]
        return self.stacked(parts, self.axis.position)

    def spatial(self, matrix: np.ndarray, name: str = "mode", first: int = 1) -> Any:
        """Label `matrix` (n_series, R) with the input's space, which all trials share."""
        return self.one.spatial(matrix, name, first)

    def temporal(self, matrix: np.ndarray, start: int, name: str = "mode") -> Any:
        """Label `matrix` (T - start, m) by trial, then time, then m of `name`."""
        parts = [own.temporal(rows, start, name) for own, rows in self._parted(matrix, start)]
        return self.stacked(parts, 0)

    def time_labels(self, positions: Any) -> Any:
        """The trial and the time of each position: a MultiIndex, or (k, 2) for a bare array."""
        positions, ends = np.asarray(positions, np.int64), np.cumsum(self.lengths)
        trials = np.searchsorted(ends, positions, side="right")
        times = positions - (ends - self.lengths)[trials]
        if self.one.kind == "array":
            return np.column_stack([trials, times])
        labels = [self.trial(k).time_labels([t])[0] for k, t in zip(trials, times, strict=True)]
        return pd.MultiIndex.from_arrays(
            [self.axis.labels[trials], labels], names=[self.axis.name, "time"]
        )

    def position(self, time: Any) -> int:
        """Where a time lies, given as a pair of its trial and its time in that."""
        if not (isinstance(time, tuple | list | np.ndarray) and len(time) == 2):
            raise InputError(f"{time!r} is not a time of one trial. Give a pair: (trial, time).")
        number = self.number(time[0])
        return self.spans[number].start + self.trial(number).position(time[1])

    def describe(self, series: int, time: int | None = None) -> str:
        """Name a series, or one time of it, for a message."""
        if time is None:
            return self.one.describe(series)
        trial, label = self.time_labels([time])[0]
        return f"{self.one.describe(series)} at time {show(label)} of trial {quoted(trial)}"

    def weights(self, weights: Any) -> np.ndarray:
        """One weight a series (n_series,)."""
        return self.one.weights(weights)

    def match(self, new: Any, missing: Sequence[float] = ()) -> tuple[Any, Layout]:
        """Unwrap any number of other trials, or one recording with no axis of trials."""
        if not self._has_trials(new):
            return self.one.match(new)
        recordings, axis = self._split(new)
        return _end_to_end([self.one.match(each) for each in recordings], axis, missing)

    def like(self, original: Any, matrix: np.ndarray) -> Any:
        """Give `matrix` (n_series, T) the layout of `original`, which holds these trials."""
        pairs = zip(self._split(original)[0], self._parted(matrix.T, 0), strict=True)
        parts = [self.one.like(each, rows.T) for each, (_, rows) in pairs]
        return self.stacked(parts, self.axis.position)

    def recordings(self, data: Any) -> list[Any]:
        """Each trial of other data. Data with no axis of trials goes with them all."""
        return self._split(data)[0] if self._has_trials(data) else [data] * len(self.lengths)

    def ahead(self, parts: Sequence[Any]) -> Any:
        """What follows each trial, as one result. From unlike ends, xarray's lie along "step"."""
        if hasattr(parts[0], "dims"):
            time = next(iter(getattr(self.one, "parts", {"": self.one}).values())).time_dim
            if any(not part.get_index(time).equals(parts[0].get_index(time)) for part in parts):
                steps = ({"step": (time, 1 + np.arange(part.sizes[time]))} for part in parts)
                parts = [
                    p.assign_coords(s).swap_dims({time: "step"})
                    for p, s in zip(parts, steps, strict=True)
                ]
        return self.stacked(parts, self.axis.position)

    def stacked(self, parts: Sequence[Any], position: int) -> Any:
        """A result for each trial as one, with the trials' axis at that `position`."""
        return _stacked(parts, self.axis._replace(position=position))

    def state(self) -> dict[str, Any]:
        """What a saved fit holds of this layout."""
        timelines = [timeline and timeline.state() for timeline in self.timelines]
        return {**super().state(), "one": self.one.state(), "timelines": timelines}

    def _parted(self, rows: np.ndarray, start: int) -> list[tuple[Layout, np.ndarray]]:
        """Each trial's layout and its part of `rows` (T - start, m), with NaN for trailing gaps."""
        parts = []
        for number, (span, size) in enumerate(zip(self.spans, self.sizes, strict=True)):
            own = rows[span.start : max(span.stop - start, span.start)]
            padding = (0, max(size - start, 0) - len(own)), (0, 0)
            parts.append((self.trial(number, size), np.pad(own, padding, constant_values=np.nan)))
        return parts

    def _has_trials(self, data: Any) -> bool:
        if isinstance(data, pd.DataFrame | pd.Series):
            return self.axis.name in (*data.index.names, *getattr(data, "columns", ()))
        if is_instance(data, "xarray", "DataArray", "Dataset"):
            return self.axis.name in data.dims
        listed = isinstance(data, list | tuple) and len(data) > 0
        return (1 + np.ndim(data[0]) if listed else np.ndim(data)) > len(self.one.space_shape) + 1

    def _split(self, data: Any) -> tuple[list[Any], TrialAxis]:
        if isinstance(data, list | tuple):
            return _split(data, self.axis.name)
        return _split(data, self.axis.name if hasattr(data, "attrs") else self.axis.position)


def _split(data: Any, trial_axis: Any) -> tuple[list[Any], TrialAxis]:
    """Each trial's own data."""
    name = trial_axis if isinstance(trial_axis, str) else "trial"
    if isinstance(data, list | tuple) and (trial_axis == 0 or isinstance(trial_axis, str)):
        return list(data), TrialAxis(0, name, pd.RangeIndex(len(data)))
    if isinstance(data, pd.DataFrame | pd.Series):
        return _split_table(data, trial_axis)
    if not is_instance(data, "xarray", "DataArray", "Dataset"):
        data = as_numbers(data)
        (axis,) = resolve_axes(trial_axis, data.ndim, setting="trial_axis", most=1)
        recordings = [data[(slice(None),) * axis + (k,)] for k in range(data.shape[axis])]
        return recordings, TrialAxis(axis, name, pd.RangeIndex(len(recordings)))
    is_dataset = is_instance(data, "xarray", "Dataset")
    dims = (
        max((each.dims for each in data.values()), key=len, default=()) if is_dataset else data.dims
    )
    (axis,) = resolve_axes(trial_axis, len(dims), dims, setting="trial_axis", most=1)
    name = dims[axis]
    coords = data.coords.to_dataset()
    coords = coords.drop_vars(
        [key for key in coords.coords if coords[key].dims != (name,)]
    ).compute()
    recordings = [data.isel({name: k}, drop=True) for k in range(data.sizes[name])]
    return recordings, TrialAxis(axis, name, data.get_index(name).to_flat_index(), coords)


def _split_table(table: Any, trial_axis: Any) -> tuple[list[Any], TrialAxis]:
    """By a level of the index, or by a column."""
    index, columns = table.index, list(getattr(table, "columns", ()))
    if isinstance(trial_axis, str) and trial_axis in columns:
        keys, table = pd.Index(table[trial_axis]), table.drop(columns=trial_axis)
    elif trial_axis in index.names or (index.nlevels > 1 and trial_axis in range(index.nlevels)):
        keys = index.get_level_values(trial_axis)
        table = table.droplevel(trial_axis) if index.nlevels > 1 else table.reset_index(drop=True)
    else:
        names = [quoted(name) for name in (*index.names, *columns) if name is not None]
        raise InputError(
            f"trial_axis={trial_axis!r} is no level of this table's index, and no column. Use one "
            f"of {listing(names, 8)}."
        )
    codes, labels = keys.factorize()
    if (codes < 0).any():
        raise InputError(f"Row {np.argmin(codes)}, counted from 0, names no trial. Give it one.")
    recordings = [table.iloc[rows] for rows in pd.Series(codes).groupby(codes).indices.values()]
    if isinstance(table.index, pd.RangeIndex):
        recordings = [each.reset_index(drop=True) for each in recordings]
    return recordings, TrialAxis(0, keys.name or "trial", labels)


def _stacked(parts: Sequence[Any], axis: TrialAxis) -> Any:
    if isinstance(parts[0], pd.DataFrame | pd.Series):
        return pd.concat(parts, keys=axis.labels, names=[axis.name])
    if not hasattr(parts[0], "dims"):
        shape = np.max([part.shape for part in parts], axis=0)
        widths = ([(0, more) for more in shape - part.shape] for part in parts)
        padded = [np.pad(p, w, constant_values=np.nan) for p, w in zip(parts, widths, strict=True)]
        return np.stack(padded, axis.position)
    import xarray as xr

    stacked = xr.concat(parts, axis.name, coords="different", compat="equals", join="outer")
    stacked = stacked.assign_coords(
        {axis.name: axis.labels} if axis.coords is None else axis.coords.coords
    )

    def in_place(field: Any) -> Any:
        return field.transpose(*field.dims[1:][: axis.position], axis.name, ...)

    if isinstance(stacked, xr.Dataset):
        return stacked.assign({name: in_place(field) for name, field in stacked.items()})
    return in_place(stacked)


def as_trials(recordings: Sequence[Any], name: str, labels: Sequence[Any] | None) -> Any:
    """Labelled recordings as one, with a first axis of trials. Shorter ones end in gaps."""
    if len({type(each) for each in recordings}) > 1:
        raise InputError("The trials are of different kinds. Give all as tables, or all as arrays.")
    if hasattr(recordings[0], "dims"):
        recordings = [
            each.assign_coords(time=np.arange(each.sizes["time"]))
            if "time" in each.dims and "time" not in each.coords
            else each
            for each in recordings
        ]
    return _stacked(recordings, TrialAxis(0, name, pd.Index(labels or range(len(recordings)))))


def _held(values: Any, missing: Sequence[float]) -> np.ndarray:
    """The times (T,) at which any of the `values` (*space, T) is no gap."""
    held = values == values
    for sentinel in missing:
        held &= values != sentinel
    return fetch(held.any(axis=tuple(range(values.ndim - 1))))


def _end_to_end(
    unwrapped: list[tuple[Any, Layout]], axis: TrialAxis, missing: Sequence[float]
) -> tuple[Any, TrialsLayout]:
    layouts = [layout for _, layout in unwrapped]
    one, sizes = max(layouts, key=lambda layout: layout.n_times), [each.n_times for each in layouts]
    if len(one.time_axes) > 1:
        raise InputError("Trials have one axis of time. Name only that in time_axis.")
    values = concatenated([values for values, _ in unwrapped], -1)
    held = np.split(_held(values, missing), np.cumsum(sizes)[:-1])
    lengths = [int(np.flatnonzero(each).max(initial=-1)) + 1 for each in held]
    if not any(lengths):
        raise InputError("Every value is missing. Check the variable, and any missing= sentinel.")
    if lengths != sizes:
        kept = [np.arange(size) < length for size, length in zip(sizes, lengths, strict=True)]
        values = values[..., np.flatnonzero(np.concatenate(kept))]
    timelines = [each.timeline for each in layouts]
    shared = one.timeline is None or all(
        each and each.labels.equals(one.timeline.labels[: len(each.labels)]) for each in timelines
    )
    return values, TrialsLayout(
        space_shape=one.space_shape,
        time_axes=one.time_axes,
        time_shape=(sum(lengths),),
        one=one.retimed(one.n_times, one.timeline),
        axis=axis,
        lengths=tuple(lengths),
        sizes=tuple(sizes),
        timelines=() if shared else tuple(timelines),
    )


def unwrap_trials(
    data: Any, time_axis: Any, trial_axis: Any, missing: Sequence[float] = ()
) -> tuple[Any, TrialsLayout]:
    """`unwrap` for data with an axis of trials, or for a list of trials."""
    recordings, axis = _split(data, trial_axis)
    if not recordings:
        raise InputError("The data has no trials. Check how it was selected.")
    first = recordings[0]
    if not isinstance(first, pd.DataFrame | pd.Series) and not isinstance(time_axis, str):
        time_axis = -1 if time_axis is None and not hasattr(first, "attrs") else time_axis
        if isinstance(time_axis, int | np.integer):
            ndim = 1 + (len(first.dims) if hasattr(first, "dims") else np.ndim(first))
            (time_axis,) = resolve_axes(time_axis, ndim)
            if time_axis == axis.position:
                raise InputError(
                    f"Axis {time_axis} is both time and the trials. Set time_axis to another."
                )
            time_axis -= time_axis > axis.position
    model = unwrap(max(recordings, key=lambda each: getattr(each, "size", 0)), time_axis)[1]
    return _end_to_end([model.match(each) for each in recordings], axis, missing)
