"""Separate recordings of one system, laid end to end, with the way back to their own axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from tvar_jax._compute import fetch
from tvar_jax._labels.layout import Layout
from tvar_jax._labels.trial_axis import TrialAxis, split_trials, stack_trials
from tvar_jax._labels.values import concatenated
from tvar_jax._support import InputError, is_instance, listing, pd, quoted
from tvar_jax._time import Timeline, show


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
    def trial_name(self) -> Any:
        """The name of the axis of trials."""
        return self.axis.name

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
        parts = [own.data(rows.T, start) for own, rows in self.parted(matrix.T, start)]
        return self.stacked(parts, self.axis.position)

    def spatial(self, matrix: np.ndarray, name: str = "mode", first: int = 1) -> Any:
        """Label `matrix` (n_series, R) with the input's space, which all trials share."""
        return self.one.spatial(matrix, name, first)

    def temporal(self, matrix: np.ndarray, start: int, name: str = "mode") -> Any:
        """Label `matrix` (T - start, m) by trial, then time, then m of `name`."""
        parts = [own.temporal(rows, start, name) for own, rows in self.parted(matrix, start)]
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

    def recordings(self, data: Any) -> list[Any]:
        """Each trial of other data. Data with no axis of trials goes with them all."""
        return self.split(data)[0] if self.is_in(data) else [data] * len(self.lengths)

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
        return stack_trials(parts, self.axis._replace(position=position))

    def state(self) -> dict[str, Any]:
        """What a saved fit holds of this layout."""
        timelines = [timeline and timeline.state() for timeline in self.timelines]
        return {**super().state(), "one": self.one.state(), "timelines": timelines}

    def parted(self, rows: np.ndarray, start: int) -> list[tuple[Layout, np.ndarray]]:
        """Each trial's layout and its part of `rows` (T - start, m), with NaN for trailing gaps."""
        parts = []
        for number, (span, size) in enumerate(zip(self.spans, self.sizes, strict=True)):
            own = rows[span.start : max(span.stop - start, span.start)]
            padding = (0, max(size - start, 0) - len(own)), (0, 0)
            parts.append((self.trial(number, size), np.pad(own, padding, constant_values=np.nan)))
        return parts

    def is_in(self, data: Any) -> bool:
        """Whether other data has this axis of trials too."""
        if is_instance(data, "pandas", "DataFrame", "Series"):
            return self.axis.name in (*data.index.names, *getattr(data, "columns", ()))
        if is_instance(data, "xarray", "DataArray", "Dataset"):
            return self.axis.name in data.dims
        listed = isinstance(data, list | tuple) and len(data) > 0
        return (1 + np.ndim(data[0]) if listed else np.ndim(data)) > len(self.one.space_shape) + 1

    def split(self, data: Any) -> tuple[list[Any], TrialAxis]:
        """The trials of other data that has."""
        if isinstance(data, list | tuple):
            return split_trials(data, self.axis.name)
        return split_trials(data, self.axis.name if hasattr(data, "attrs") else self.axis.position)


def _held(values: Any, missing: Sequence[float]) -> np.ndarray:
    """The times (T,) at which any of the `values` (*space, T) is no gap."""
    held = values == values
    for sentinel in missing:
        held &= values != sentinel
    return fetch(held.any(axis=tuple(range(values.ndim - 1))))


def end_to_end(
    unwrapped: list[tuple[Any, Layout]], axis: TrialAxis, missing: Sequence[float]
) -> tuple[Any, TrialsLayout]:
    """The values and the layout of trials that were unwrapped one by one."""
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
