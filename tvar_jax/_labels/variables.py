"""Several variables as one state: the layout of a Dataset."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from tvar_jax._labels.dimensions import variables_of, with_places
from tvar_jax._labels.field import FieldLayout, unwrap_field
from tvar_jax._labels.layout import Layout
from tvar_jax._labels.time_axis import find_time, within_bounds
from tvar_jax._labels.values import concatenated
from tvar_jax._support import InputError, is_instance, listing, quoted, warn, xr

# What tells the components of one vector apart: u and v, u10 and v10, Ux and Uy, vel:0 and vel:1.
_COMPONENT = re.compile(
    r"^[uvw](?=\d*$|[_ ])|(?<=.)([:_ ]?[xyz]|[:_]\d|\[\w\])$|^[xyz](?=[-_ ])", re.I
)


@dataclass(frozen=True, eq=False, kw_only=True)
class VariablesLayout(Layout):
    """The series of each variable in turn. All share the times."""

    kind: ClassVar[str] = "variables"

    parts: dict[Any, FieldLayout]
    attrs: dict[Any, Any]

    @classmethod
    def of(cls, parts: dict[Any, Any], attrs: dict[Any, Any]) -> Self:
        """The layout of these variables."""
        first = next(iter(parts.values()))
        return cls(
            space_shape=(sum(part.n_series for part in parts.values()),),
            time_axes=first.time_axes,
            time_shape=first.time_shape,
            timeline=first.timeline,
            parts=parts,
            attrs=attrs,
        )

    @property
    def variables(self) -> dict[Any, slice]:
        """The series of each variable."""
        edges = np.cumsum([0, *(part.n_series for part in self.parts.values())]).tolist()
        return dict(zip(self.parts, (slice(*ends) for ends in pairwise(edges)), strict=True))

    @property
    def time_source(self) -> str | None:
        """Where the times of snapshots came from."""
        return next(iter(self.parts.values())).time_source

    @property
    def unit_groups(self) -> list[list[Any]]:
        """The variables that share a unit. Where none is stated, a vector's components do."""
        groups: dict[Any, list[Any]] = {}
        for name, part in self.parts.items():
            units = re.sub(r"/s$| s\*?\*?\^?-1$", " s-1", str(part.attrs.get("units", "")).strip())
            groups.setdefault(units or (_COMPONENT.sub("", str(name)),), []).append(name)
        return list(groups.values())

    def data(self, matrix: np.ndarray, start: int) -> xr.Dataset:
        """Label `matrix` (n_series, k) like the input, at the k times from position `start`."""
        fields = {n: self.parts[n].data(matrix[rows], start) for n, rows in self.variables.items()}
        return xr.Dataset(fields, attrs=self.attrs)

    def spatial(self, matrix: np.ndarray, name: str = "mode", first: int = 1) -> xr.Dataset:
        """Label `matrix` (n_series, R) with each variable's space, then a dimension `name`."""
        rows = self.variables
        return xr.Dataset(
            {n: p.spatial(matrix[rows[n]], name, first) for n, p in self.parts.items()}
        )

    def temporal(self, matrix: np.ndarray, start: int, name: str = "mode") -> xr.DataArray:
        """Label `matrix` (k, m) with the k times from position `start`, and m of `name`."""
        return next(iter(self.parts.values())).temporal(matrix, start, name)

    def retimed(self, n_times: int, timeline: Any) -> Self:
        """The same series at other times."""
        return self.of({n: p.retimed(n_times, timeline) for n, p in self.parts.items()}, self.attrs)

    def weights(self, weights: Any) -> np.ndarray:
        """One weight a series, from those for all variables or a mapping with each one's own."""
        if isinstance(weights, np.ndarray) and weights.shape == (self.n_series,):
            return weights.astype(float)
        if not (isinstance(weights, Mapping) and weights.keys() & self.parts.keys()):
            weights = dict.fromkeys(self.parts, weights)
        elif not isinstance(weights, xr.Dataset) and (
            unknown := weights.keys() - self.parts.keys()
        ):
            raise InputError(
                f"The weights name {listing([*map(quoted, unknown)])}, but the variables are "
                f"{listing([*map(quoted, self.parts)], 8)}. Name only those."
            )
        return np.concatenate([p.weights(weights.get(n, 1.0)) for n, p in self.parts.items()])

    def state(self) -> dict[str, Any]:
        """What a saved fit holds of this layout. The timeline is held once."""
        parts = {name: replace(part, timeline=None).state() for name, part in self.parts.items()}
        return {**super().state(), "parts": parts}

    def dataset(self, new: Any) -> xr.Dataset:
        """Other data as a Dataset, which must have all these variables."""
        new = as_dataset(new) if is_list_of_fields(new) else new
        absent = [name for name in self.parts if not isinstance(new, xr.Dataset) or name not in new]
        if absent:
            raise InputError(
                f"The fit has the variables {listing([*map(quoted, self.parts)], 8)}, and the new "
                f"data lacks {listing([*map(quoted, absent)])}. Give them all."
            )
        return with_places(within_bounds(new))

    def _name_series(self, place: tuple[int, ...]) -> str:
        name, rows = next((n, rows) for n, rows in self.variables.items() if place[0] < rows.stop)
        within = self.parts[name].describe(place[0] - rows.start)
        return (
            f"{name} {within.removeprefix('series ')}" if self.parts[name].space_dims else str(name)
        )


def is_list_of_fields(data: Any) -> bool:
    """Whether `data` is a list or tuple of DataArrays."""
    listed = isinstance(data, list | tuple) and len(data) > 0
    return listed and all(is_instance(each, "xarray", "DataArray") for each in data)


def as_dataset(fields: Sequence[xr.DataArray]) -> xr.Dataset:
    """DataArrays as one Dataset. Where grids differ, a dimension takes its variable's name."""
    merged: dict[Any, xr.DataArray] = {}
    for number, field in enumerate(fields, 1):
        name = (
            field.name
            if field.name not in (None, *merged)
            else f"{field.name or 'variable'}_{number}"
        )
        time = find_time(field) if "time" not in field.dims else "time"
        if merged and (shared := find_time(next(iter(merged.values())))) != time:
            field, time = field.rename({time: shared}), shared
        clashes = {
            key
            for other in merged.values()
            for key in ({*field.dims, *field.coords} & {*other.dims, *other.coords}) - {time}
            if time not in field[key].dims and not field[key].variable.equals(other[key].variable)
        }
        for key in clashes & set(field.coords):
            old_name = {"standard_name": str(key), **field[key].attrs}
            field = field.assign_coords({key: field[key].variable.copy()})
            field[key].attrs = old_name
        merged[name] = field.rename({key: f"{key}_{name}" for key in clashes})
    try:
        return xr.merge(
            [f.rename(n) for n, f in merged.items()], "override", "outer", combine_attrs="override"
        ).drop_attrs(deep=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The variables {listing([*map(quoted, merged)], 8)} do not share their times "
            f"({error}). Give variables with the same times."
        ) from error


def stacked_variables(unwrapped: dict[Any, Any], attrs: dict[Any, Any]) -> tuple[Any, Any]:
    """One matrix and its layout, from each variable unwrapped."""
    matrices = [values.reshape(-1, values.shape[-1]) for values, _ in unwrapped.values()]
    parts = {name: layout for name, (_, layout) in unwrapped.items()}
    return concatenated(matrices, 0), VariablesLayout.of(parts, attrs)


def unwrap_variables(dataset: xr.Dataset, time_axis: Any) -> tuple[Any, Layout]:
    """`unwrap` for a Dataset of several variables. Those that are no time series are left out."""
    fields = variables_of(dataset)
    widest = max(fields.values(), key=lambda field: ("time" in field.dims, field.ndim))
    _, model = unwrap_field(widest, time_axis)
    times = set(model.merged_dims) if isinstance(model, FieldLayout) else set()
    if isinstance(time_axis, str) and time_axis in widest.coords:
        times = set(widest[time_axis].dims)
    elif isinstance(model, FieldLayout):
        time_axis = model.merged_dims
    used = [
        n for n, field in fields.items() if times <= set(field.dims) and field.dtype.kind in "biufc"
    ]
    if left := [quoted(name) for name in fields if name not in used]:
        warn(f"Variables that are not numbers in time were left out: {listing(left, 8)}.")
    return stacked_variables(
        {name: unwrap_field(fields[name], time_axis) for name in used}, dict(dataset.attrs)
    )
