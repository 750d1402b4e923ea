"""What is remembered of the user's data in order to label results like it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np

from tvar_jax._labels.naming import find_series
from tvar_jax._labels.pairing import label_order
from tvar_jax._labels.values import as_numbers
from tvar_jax._support import InputError, listing
from tvar_jax._time import Timeline


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """The shape and labels of some data, and none of its values.

    This class serves bare arrays. Those for pandas and xarray extend it.
    """

    kind: ClassVar[str] = "array"

    space_shape: tuple[int, ...]
    time_axes: tuple[int, ...]  # where time was in the input; several axes are merged in C order
    time_shape: tuple[int, ...]  # the lengths of those axes, absent times included
    timeline: Timeline | None = None

    def __post_init__(self) -> None:
        if self.timeline is not None and len(self.timeline.labels) != self.n_times:
            raise ValueError(f"{len(self.timeline.labels)} labels for {self.n_times} times")

    @property
    def n_series(self) -> int:
        """The number of series, N."""
        return math.prod(self.space_shape)

    @property
    def n_times(self) -> int:
        """The number of times, T, absent ones included."""
        return math.prod(self.time_shape)

    @property
    def step(self) -> float:
        """One time step, in `time_unit`."""
        return 1.0 if self.timeline is None else float(self.timeline.duration()[0])

    @property
    def time_unit(self) -> str:
        """The natural unit of the time labels, such as "days", or else "steps"."""
        return "steps" if self.timeline is None else self.timeline.duration()[1]

    @property
    def time_source(self) -> str | None:
        """Where the times of snapshots came from."""
        return None

    @property
    def spans(self) -> list[slice]:
        """The times of each recording. There is one, unless the data has trials."""
        return [slice(0, self.n_times)]

    @property
    def has_trials(self) -> bool:
        """Whether the data has an axis of trials."""
        return self.trial_name is not None

    @property
    def trial_name(self) -> Any:
        """The name of that axis."""
        return None

    @property
    def recording(self) -> "Layout":
        """The layout of one recording."""
        return self

    @property
    def variables(self) -> dict[Any, slice]:
        """The series of each variable, if there are several."""
        return {}

    @property
    def unit_groups(self) -> list[list[Any]]:
        """Those variables, by their unit."""
        return []

    def trial(self, number: int, n_times: int | None = None) -> "Layout":
        """The layout of one of the `spans`."""
        return self

    def label(self, number: int) -> Any:
        """The label of one of the `spans`."""
        return None

    def number(self, trial: Any) -> int:
        """The inverse of `label`."""
        return 0

    def recordings(self, data: Any) -> list[Any]:
        """The part of other data that goes with each of the `spans`."""
        return [data]

    def ahead(self, parts: Sequence[Any]) -> Any:
        """What follows each of the `spans`, as one result."""
        return parts[0]

    def retimed(self, n_times: int, timeline: Timeline | None) -> Self:
        """The same series at other times."""
        time_shape = (1,) * (len(self.time_axes) - 1) + (n_times,)
        return replace(self, time_shape=time_shape, timeline=timeline)

    def start_of(self, new: "Layout") -> int | None:
        """`offset`, also for labels that are mere names."""
        return self.timeline.start_of(new.timeline) if self.timeline and new.timeline else None

    def continued(self, new: "Layout", first: int, n_times: int) -> Self:
        """The same series at that many times, with those of `new` from the position `first`."""
        return self.retimed(
            n_times, self.timeline and self.timeline.continued(new.timeline, first, n_times)
        )

    def data(self, matrix: np.ndarray, start: int) -> Any:
        """Label `matrix` (n_series, k) like the input, at the k times from position `start`.

        Merged time axes stay merged, in the place of the first.
        """
        return np.moveaxis(
            matrix.reshape(*self.space_shape, matrix.shape[1]), -1, min(self.time_axes)
        )

    def spatial(self, matrix: np.ndarray, name: str = "mode", first: int = 1) -> Any:
        """Label `matrix` (n_series, R) with the input's space, then R of `name`, from `first`."""
        return matrix.reshape(*self.space_shape, matrix.shape[1])

    def temporal(self, matrix: np.ndarray, start: int, name: str = "mode") -> Any:
        """Label `matrix` (k, m) with the k times from position `start`, and m of `name`."""
        return matrix

    def time_labels(self, positions: Any) -> Any:
        """The labels of the times at `positions` (k,); for a bare array, the positions."""
        positions = np.asarray(positions, dtype=np.int64)
        return positions if self.timeline is None else self.timeline.at(positions)

    def position(self, time: Any) -> int:
        """Where a time lies, given by its position, from the end if negative, or by its label."""
        labels = None if self.timeline is None else self.timeline.labels
        whole = isinstance(time, Integral) and not isinstance(time, bool)
        if whole and not (labels is not None and labels.dtype.kind in "iu" and time in labels):
            found = time % self.n_times if -self.n_times <= time < self.n_times else None
        else:
            found = None if self.timeline is None else self.timeline.find(time)
        if found is None:
            ends = "" if labels is None else f", or a label from {labels[0]} to {labels[-1]}"
            raise InputError(
                f"{time!r} is not one of the fitted times. Give a position from 0 to "
                f"{self.n_times - 1}{ends}."
            )
        return int(found)

    def find(self, series: Any) -> int:
        """The number of a series, given by its label, its cell such as `{"x": 2}`, or its index."""
        return find_series(self, series, "series", positions=False)

    def series_label(self, series: int) -> str:
        """A series' label, or its position, for a table."""
        return self.describe(series)

    def describe(self, series: int, time: int | None = None) -> str:
        """Name a series, or one time of it, for a message."""
        place = tuple(int(at) for at in np.unravel_index(series, self.space_shape or (1,)))
        name = self._name_series(place)
        if time is None:
            return name
        return f"{name} at time {self.name_time(time)}"

    def name_time(self, time: int) -> str:
        """Name the time at a position, for a message."""
        return str(self.time_labels([time])[0]).removesuffix(" 00:00:00")

    def weights(self, weights: Any) -> np.ndarray:
        """One weight a series (n_series,), from "coslat", an array, or labelled weights."""
        if not isinstance(weights, str):
            spread = self._broadcast(self._align_weights(weights))
        elif weights == "coslat":
            # A pole keeps a sliver of weight, so that the weighting can be undone there.
            spread = self._broadcast(np.sqrt(np.maximum(self._areas(), 1e-12)))
        else:
            raise InputError(f"weights={weights!r} is unknown. Use 'coslat' or an array.")
        return np.array(spread, dtype=np.float64).reshape(self.n_series)

    def offset(self, new: "Layout") -> int | None:
        """The position on this timeline of `new`'s first time; None if times have no labels."""
        if self.timeline is None or new.timeline is None:
            return None
        return self.timeline.offset(new.timeline)

    def state(self) -> dict[str, Any]:
        """What a saved fit holds of this layout."""
        return {
            **vars(self),
            "kind": self.kind,
            "timeline": self.timeline and self.timeline.state(),
        }

    def with_times_of(self, other: Self) -> Self:
        """The same series, at the times of other data."""
        time_shape = (1,) * (len(self.time_axes) - len(other.time_axes)) + other.time_shape
        return replace(self, time_shape=time_shape, timeline=other.timeline)

    def restore(self, matrix: np.ndarray, original: Any) -> Any:
        """`data` for the whole timeline, with merged time axes parted again."""
        parted = matrix.reshape(*self.space_shape, *self.time_shape)
        if np.ndim(original) == len(self.space_shape):
            return parted.reshape(self.space_shape)
        return np.moveaxis(parted, range(len(self.space_shape), parted.ndim), self.time_axes)

    def _name_series(self, place: tuple[int, ...]) -> str:
        return f"series {place[0] if len(place) == 1 else place}"

    def _areas(self) -> np.ndarray:
        """The relative areas of the cells, in a shape that broadcasts to `space_shape`."""
        raise InputError(
            "weights='coslat' needs a latitude coordinate. For other data, give the weights "
            "themselves. In Python, they are np.sqrt(np.cos(np.deg2rad(latitude)))."
        )

    def _align_weights(self, weights: Any) -> Any:
        return weights

    def _broadcast(self, weights: Any) -> np.ndarray:
        array = np.asarray(as_numbers(weights))
        if array.shape == (self.n_series,):
            return array
        # A vector on a grid could run along either axis; NumPy's rule would silently pick the last.
        if array.ndim in (0, len(self.space_shape)) and all(
            given in (1, size) for given, size in zip(array.shape, self.space_shape, strict=False)
        ):
            return np.broadcast_to(array, self.space_shape)
        raise InputError(
            f"The weights have shape {array.shape}, but the series have shape {self.space_shape}. "
            "Give one weight a series, or an axis of length 1 where they do not vary."
        )

    def arrange(self, values: Any, layout: "Layout") -> Any:
        """Put `values` (*layout.space_shape, k) in this layout's order of series."""
        if layout.kind == self.kind:
            values = self._by_label(values, layout)  # type: ignore[arg-type]
        elif (ours := self.flat_labels()) is not None and (
            theirs := layout.flat_labels()
        ) is not None:
            order = label_order(ours, theirs, "The new data")
            values = values if order is None else values[order]
        flat = len(layout.space_shape) <= 1 or len(self.space_shape) <= 1
        if values.shape[:-1] == self.space_shape:
            return values
        if flat and layout.n_series == self.n_series and layout.kind != self.kind:
            return values.reshape(*self.space_shape, values.shape[-1])
        raise InputError(
            f"The new data has {layout.n_series} series of shape {values.shape[:-1]}, but the fit "
            f"has {self.n_series} of shape {self.space_shape}. Give the same series, with time "
            f"along axis {listing(self.time_axes)} as before."
        )

    def flat_labels(self) -> Any:
        """An index of the series, if they lie along one labelled axis."""
        return None

    def _by_label(self, values: Any, layout: Self) -> Any:
        return values
