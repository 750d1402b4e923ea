"""The layout of xarray data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from tvar_jax._labels.areas import relative_areas
from tvar_jax._labels.axes import check_not_empty, resolve_axes
from tvar_jax._labels.dimensions import decoded, names_along, only_variable
from tvar_jax._labels.layout import Layout
from tvar_jax._labels.pairing import label_order
from tvar_jax._labels.time_axis import find_time, is_dated, on_valid_time, stamps_of
from tvar_jax._labels.values import as_numbers, on_timeline, time_last
from tvar_jax._support import InputError, listing, pd, quoted, xr
from tvar_jax._time import Timeline, from_units, has_time_units, regularise


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldLayout(Layout):
    """A DataArray's labels."""

    kind: ClassVar[str] = "xarray"

    space_dims: tuple[Any, ...]
    time_dim: Any
    merged_dims: tuple[Any, ...]  # the input's dimensions that make up time
    time_attrs: dict[Any, Any]
    space_coords: xr.Dataset  # every coordinate that does not vary in time
    time_coords: xr.Dataset  # further coordinates along time alone, such as the season
    name: Any
    attrs: dict[Any, Any]

    def data(self, matrix: np.ndarray, start: int) -> xr.DataArray:
        """Label `matrix` (n_series, k) like the input, at the k times from position `start`."""
        dims = list(self.space_dims)
        dims.insert(min(self.time_axes), self.time_dim)
        field = xr.DataArray(
            super().data(matrix, start), self.space_coords.coords, dims, self.name, self.attrs
        )
        return self._with_times(field, start)

    def spatial(self, matrix: np.ndarray, name: str = "mode", first: int = 1) -> xr.DataArray:
        """Label `matrix` (n_series, R) with the input's space, then a last dimension `name`."""
        mode = self._unused(name)
        modes = xr.DataArray(
            super().spatial(matrix), self.space_coords.coords, (*self.space_dims, mode)
        )
        return modes.assign_coords({mode: first + np.arange(matrix.shape[1])})

    def temporal(self, matrix: np.ndarray, start: int, name: str = "mode") -> xr.DataArray:
        """Label `matrix` (k, m) with the k times from position `start`, and m of `name`."""
        name = self._unused(name)
        numbers = {name: np.arange(1, matrix.shape[1] + 1)}
        return self._with_times(xr.DataArray(matrix, numbers, (self.time_dim, name)), start)

    def retimed(self, n_times: int, timeline: Timeline | None) -> Self:
        """The same series at other times, which have no further coordinates."""
        return replace(super().retimed(n_times, timeline), time_coords=xr.Dataset())

    def _unused(self, name: str) -> str:
        taken = (*self.space_dims, self.time_dim, *self.space_coords.coords)
        return self._unused(f"{name}_") if name in taken else name

    def _with_times(self, field: xr.DataArray, start: int) -> xr.DataArray:
        count = field.sizes[self.time_dim]
        if self.timeline is None:
            times = pd.RangeIndex(start, start + count)
        else:
            times = self.timeline.span(start, count).to_flat_index()
        field = field.assign_coords({self.time_dim: (self.time_dim, times, self.time_attrs)})
        if start >= 0 and start + count <= self.time_coords.sizes.get(self.time_dim, -1):
            during = self.time_coords.isel({self.time_dim: slice(start, start + count)})
            field = field.assign_coords(during.coords)
        return field

    def with_times_of(self, other: Self) -> Self:
        """The same series, at the times of other data and with its coordinates of time."""
        renamed = other.time_coords
        if other.time_dim != self.time_dim and other.time_dim in renamed.dims:
            renamed = renamed.rename_dims({other.time_dim: self.time_dim})
        return replace(super().with_times_of(other), time_coords=renamed)

    def restore(self, matrix: np.ndarray, original: Any) -> Any:
        """`data` for the whole timeline, on the dimensions that the `original` had."""
        field = only_variable(original)
        if len(self.time_axes) > 1 or field.ndim == len(self.space_dims):
            values = super().restore(matrix, field)
            return xr.DataArray(values, field.coords, field.dims, self.name, self.attrs)
        restored = self.data(matrix, 0)
        unlabelled = self.time_dim not in field.coords and self.timeline is None
        return restored.drop_vars(self.time_dim) if unlabelled else restored

    def _name_series(self, place: tuple[int, ...]) -> str:
        indexes = self.space_coords.indexes
        parts = [
            f"{dim}={quoted(indexes[dim][at]) if dim in indexes else at}"
            for dim, at in zip(self.space_dims, place, strict=False)
        ]
        return f"series ({', '.join(parts)})" if parts else "the series"

    def _areas(self) -> np.ndarray:
        return self._along_space(relative_areas(self.space_coords))

    def _along_space(self, variable: xr.Variable) -> np.ndarray:
        return variable.set_dims(self.space_dims).transpose(*self.space_dims).values

    def _align_weights(self, weights: Any) -> Any:
        if isinstance(weights, pd.DataFrame) and weights.shape[1] == 1:
            weights = weights.iloc[:, 0]
        if isinstance(weights, dict):
            weights = pd.Series(weights)
        if isinstance(weights, pd.Series):
            dim = self.space_dims[0] if len(self.space_dims) == 1 else weights.index.name
            weights = xr.DataArray(
                weights.rename_axis(dim) if weights.index.nlevels == 1 else weights
            )
        if not isinstance(weights, xr.DataArray | xr.Dataset):
            return weights
        weights = only_variable(weights)
        single = [dim for dim in weights.dims if dim not in self.space_dims]
        if any(weights.sizes[dim] > 1 for dim in single):
            raise InputError(
                f"The weights vary along {listing(single)}, but the series lie along "
                f"{listing(self.space_dims)}. Rename those dimensions, or select along them."
            )
        weights = weights.squeeze(single, drop=True)
        for dim in set(weights.indexes) & set(weights.dims) & set(self.space_coords.indexes):
            ours, subject = self.space_coords.indexes[dim], f"The weights' {dim}"
            order = label_order(ours, weights.indexes[dim], subject, spare=True)
            weights = weights if order is None else weights.isel({dim: order})
        return self._along_space(weights.variable)

    def _by_label(self, values: Any, layout: Self) -> Any:
        if set(layout.space_dims) != set(self.space_dims):
            raise InputError(
                f"The new data's series lie along {layout.space_dims}, but the fit's lie along "
                f"{self.space_dims}. Rename or select dimensions to match."
            )
        if layout.space_dims != self.space_dims:
            axes = [layout.space_dims.index(dim) for dim in self.space_dims]
            values = values.transpose((*axes, len(axes)))
        for axis, dim in enumerate(self.space_dims):
            ours, theirs = (
                names_along(self.space_coords, dim),
                names_along(layout.space_coords, dim),
            )
            if ours is not None and theirs is not None:
                order = label_order(ours, theirs, f"The new data's {dim}")
                values = values if order is None else values[(slice(None),) * axis + (order,)]
        return values

    def flat_labels(self) -> pd.Index | None:
        flat = len(self.space_dims) == 1
        return names_along(self.space_coords, self.space_dims[0]) if flat else None

    @property
    def time_source(self) -> str | None:
        """Where the times of snapshots came from."""
        return self.time_attrs.get("times_from")


def unwrap_field(data: Any, time_axis: Any, known: Layout | None = None) -> tuple[Any, Layout]:
    """`unwrap` for a DataArray or Dataset; `known` is the layout of a fit that it must suit."""
    field = decoded(only_variable(data))
    if (known.time_dim if isinstance(known, FieldLayout) else time_axis) in (None, "valid_time"):
        field = on_valid_time(field)
    if isinstance(known, FieldLayout):
        field, time_axis = _with_time_of(field, known)
    check_not_empty(field.shape)
    if time_axis is None:
        time_axis = find_time(field)
    elif isinstance(time_axis, str) and time_axis in field.coords and field[time_axis].ndim == 1:
        field = field.swap_dims({field[time_axis].dims[0]: time_axis})
    axes = resolve_axes(time_axis, field.ndim, field.dims)
    time_dims = [field.dims[axis] for axis in axes]
    space_dims = tuple(dim for dim in field.dims if dim not in time_dims)
    values = time_last(as_numbers(field.data), axes)
    time_dim, time_shape = time_dims[0], tuple(field.shape[axis] for axis in axes)
    timeline, time_attrs, time_coords = None, {}, xr.Dataset()
    if len(axes) > 1:
        time_dim = "_".join(map(str, time_dims)) if "time" in space_dims else "time"
    elif (stamps := _stamps(field, time_dim)) is not None:
        index = stamps.to_index() if stamps.name == time_dim else pd.Index(stamps.values)
        timeline, positions = regularise(index, known.timeline if known else None)
        values, time_shape = on_timeline(values, positions), (len(timeline.labels),)
        time_attrs = {key: value for key, value in stamps.attrs.items() if key != "bounds"}
        time_coords = _along_time(field, time_dim, positions, timeline)
    varying = [name for name, coord in field.coords.items() if set(coord.dims) & set(time_dims)]
    layout = FieldLayout(
        space_shape=values.shape[:-1],
        time_axes=axes,
        time_shape=time_shape,
        timeline=timeline,
        space_dims=space_dims,
        time_dim=time_dim,
        merged_dims=tuple(time_dims),
        time_attrs=time_attrs,
        space_coords=field.coords.to_dataset()
        .drop_vars([*varying, time_dim], errors="ignore")
        .compute()
        .copy(deep=True),
        time_coords=time_coords,
        name=field.name,
        attrs=dict(field.attrs),
    )
    return values, layout


def _with_time_of(field: xr.DataArray, known: FieldLayout) -> tuple[xr.DataArray, Any]:
    """The field and its time dimensions, which are those that are not the fit's space."""
    others = tuple(dim for dim in field.dims if dim not in known.space_dims)
    if not others:
        return field.expand_dims(known.time_dim), known.time_dim
    if set(others) == set(known.merged_dims):
        return field, known.merged_dims
    if len(others) == len(known.time_axes) or len(others) == 1:
        return field, others
    return field, known.time_dim if known.time_dim in others else None


def _stamps(field: xr.DataArray, dim: Any) -> xr.DataArray | None:
    """The labels of a time dimension: its own coordinate, or else the best of dates along it."""
    if dim in field.coords:
        times = field.coords[dim]
        coded = times.dtype.kind in "iuf" and has_time_units(times.attrs)
        dates = from_units(times.variable) if coded else None
        return times if dates is None else xr.Dataset(coords={dim: dates})[dim]
    name = stamps_of(field, dim)
    return field[name] if name is not None and is_dated(field[name]) else None


def _along_time(
    field: xr.DataArray, dim: Any, positions: np.ndarray, timeline: Timeline
) -> xr.Dataset:
    """The other coordinates of time, on the timeline: missing where a time is absent."""
    coords = xr.Dataset(
        coords={
            name: (dim, coord.values, coord.attrs)
            for name, coord in field.coords.items()
            if coord.dims == (dim,) and name != dim
        }
    )
    if not coords.coords:
        return coords
    placed = coords.assign_coords({dim: positions})
    return placed.reindex({dim: np.arange(len(timeline.labels))}).drop_vars(dim)
