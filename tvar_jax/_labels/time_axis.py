"""The times of xarray data, from a file or from memory, by the CF conventions."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from tvar_jax._support import InputError, is_instance, listing, quoted, xr
from tvar_jax._time import has_time_units

_TIME_NAME = re.compile(r"t|times?|dates?|datetime|timestamp|valid_time|time_counter", re.I)
_PERIOD_NAMES = ("year", "month", "week", "day", "hour", "step", "frame", "snapshot")


def is_dated(coord: xr.DataArray) -> bool:
    """Whether a coordinate holds dates, in any calendar."""
    if coord.dtype.kind == "M" or str(coord.dtype).startswith("period"):
        return True
    first = coord.values.flat[0] if coord.dtype == object and coord.size else None
    return is_instance(first, "cftime", "datetime") or is_instance(first, "datetime", "date")


def _is_marked(coord: xr.DataArray) -> bool:
    marked = str(coord.attrs.get("axis")) == "T" or str(coord.attrs.get("standard_name")) == "time"
    return marked or has_time_units(coord.attrs)


def _is_valid_time(coord: xr.DataArray) -> bool:
    return coord.name == "valid_time" or str(coord.attrs.get("standard_name")) == "time"


def _signs(field: xr.DataArray, name: Hashable) -> tuple[bool, ...]:
    """The signs that a dimension, or a coordinate along one, is the time: the strongest first."""
    coord, own = field[name], name in field.dims
    dated, marked, named = is_dated(coord), _is_marked(coord), bool(_TIME_NAME.fullmatch(str(name)))
    return (
        own and name == "time",
        own and dated,
        own and marked,
        own and named,
        # A date for each station, such as when it opened, is not the time.
        not own and (marked or named or (dated and "time" in str(name).lower())),
        own and coord.dtype.kind == "m",
        dated,
        own and str(name).lower() in _PERIOD_NAMES,
    )


def time_dimension(field: xr.DataArray, guess: bool = True) -> Hashable | None:
    """The dimension that the strongest sign singles out, if one does. Weak signs are a `guess`."""
    names = {*field.dims, *(name for name, coord in field.coords.items() if coord.ndim == 1)}
    signs = {name: _signs(field, name)[: None if guess else 5] for name in names}
    # A single forecast's "time" has length 1, and its steps are the series' time.
    ranks = {n: (field[n].size > 1, -s.index(True)) for n, s in signs.items() if any(s)}
    best = {field[name].dims[0] for name, rank in ranks.items() if rank == max(ranks.values())}
    return best.pop() if len(best) == 1 else None


def find_time(field: xr.DataArray) -> Any:
    """The name of the time dimension, which must be clear."""
    found = field.dims[0] if field.ndim == 1 else time_dimension(field)
    if found is None:
        choices = listing([quoted(dim) for dim in field.dims], 8)
        raise InputError(
            f"It is not clear which of the dimensions {choices} is time. Name it, as in "
            f"time_axis={field.dims[0]!r}."
        )
    return found


def stamps_of(field: xr.DataArray, *dims: Hashable) -> Hashable | None:
    """The coordinate that best gives the times along these `dims`: when each value is valid."""

    def merit(name: Hashable) -> tuple[bool, ...]:
        coord = field[name]
        named = bool(_TIME_NAME.fullmatch(str(name)))
        return is_dated(coord), _is_valid_time(coord), name in dims, named, _is_marked(coord)

    along = [name for name, coord in field.coords.items() if set(coord.dims) == set(dims)]
    return max((name for name in along if any(merit(name))), key=merit, default=None)


def on_valid_time(field: xr.DataArray) -> xr.DataArray:
    """Forecasts whose starts and steps give each time once, as one series of those times."""
    for name, valid in field.coords.items():
        if _is_valid_time(valid) and valid.ndim == 2 and is_dated(valid):
            times = valid.values.ravel()
            if len(np.unique(times)) == len(times):
                along = [n for n, coord in field.coords.items() if {*coord.dims} & {*valid.dims}]
                merged = field.drop_vars(along).stack({name: valid.dims}, create_index=False)
                merged.encoding = field.encoding
                return merged.transpose(name, ...).assign_coords({name: (name, times, valid.attrs)})
    return field


def within_bounds(dataset: xr.Dataset) -> xr.Dataset:
    """Periods that are stamped at their end, which is in the next one, stamped at their middle."""
    for name, times in dataset.coords.items():
        bounds = str(times.attrs.get("bounds", times.encoding.get("bounds")))
        if times.ndim > 1 or bounds not in dataset or dataset[bounds].size != 2 * times.size:
            continue
        methods = [str(v.attrs.get("cell_methods")) for k, v in dataset.items() if k != bounds]
        instants = any(f"{name}: point" in each for each in methods)
        start, end = dataset[bounds].transpose(*times.dims, ...).values.T
        timed = is_dated(times) or has_time_units(times.attrs)
        # Sums from one start are not periods of their own.
        instants |= np.size(start) > 1 and len(set(start)) < len(set(end))
        if timed and not instants and np.array_equal(times.values, end):
            middle = np.asarray(start + (end - start) / 2)
            dataset = dataset.assign_coords({name: (times.dims, middle, times.attrs)})
    return dataset
