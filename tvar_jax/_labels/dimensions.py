"""Find the variables and the time in xarray data, by the CF conventions."""

from __future__ import annotations

import contextlib
from typing import Any

from tvar_jax._support import InputError, is_instance, listing, quoted, xr

_TIME_NAMES = ("time", "times", "t", "date", "dates", "datetime", "timestamp", "valid_time")
_PERIOD_NAMES = ("year", "month", "week", "day", "hour", "step", "frame", "snapshot")
_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}


def variables_of(dataset: xr.Dataset) -> dict[Any, xr.DataArray]:
    """A Dataset's variables apart from bounds and map projections. The last become coordinates."""
    bounds = {each.attrs.get("bounds") for each in dataset.variables.values()}
    mappings = {each.attrs.get("grid_mapping") for each in dataset.data_vars.values()}
    return {
        name: variable
        for name, variable in dataset.set_coords(mappings & dataset.keys()).items()
        if variable.ndim and name not in bounds and not str(name).endswith(("_bnds", "_bounds"))
    }


def only_variable(data: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """A DataArray itself, or a Dataset's one variable."""
    if isinstance(data, xr.DataArray):
        return data
    variables = variables_of(data)
    if len(variables) != 1:
        choices = listing([quoted(name) for name in variables], 8)
        raise InputError(
            f"The data has {len(variables)} variables ({choices}), where one is needed. Give one."
        )
    return next(iter(variables.values()))


def decoded(field: xr.DataArray) -> xr.DataArray:
    """The field with fill values as NaN and packing undone, if it was opened without decoding."""
    if not _PACKING & set(field.attrs):
        return field
    bare = xr.Variable(field.dims, field.data, field.attrs)
    variable = xr.decode_cf(
        xr.Dataset({"values": bare}),
        decode_times=False,
        decode_timedelta=False,
        decode_coords=False,
    )["values"]
    return xr.DataArray(variable.data, field.coords, field.dims, field.name, variable.attrs)


def decoded_times(times: xr.DataArray) -> xr.DataArray:
    """Numbers of "days since ..." as dates. Units that no calendar defines stay numbers."""
    if times.dtype.kind in "iuf" and " since " in str(times.attrs.get("units")):
        with contextlib.suppress(ValueError, OverflowError):
            return xr.decode_cf(xr.Dataset(coords={times.name: times.variable}))[times.name]
    return times


def find_time(field: xr.DataArray) -> Any:
    """The name of the time dimension, by the strongest sign that singles one out."""
    signs = (
        lambda dim: dim == "time",
        lambda dim: any(_is_dates(each) for each in field.coords.values() if each.name == dim),
        lambda dim: dim in field.coords and _is_marked_as_time(field.coords[dim].attrs),
        lambda dim: str(dim).lower() in _TIME_NAMES,
        lambda dim: dim in field.coords and field.coords[dim].dtype.kind == "m",
        lambda dim: any(_is_dates(each) for each in field.coords.values() if each.dims == (dim,)),
        lambda dim: str(dim).lower() in _PERIOD_NAMES,
    )
    # A single forecast's "time" has length 1, and its steps are the series' time.
    dims = [dim for dim in field.dims if field.sizes[dim] > 1 or field.ndim == 1]
    if (
        "time" in field.dims
        and "time" not in dims
        and not any(sign(dim) for sign in signs for dim in dims)
    ):
        return "time"
    for sign in signs:
        found = [dim for dim in dims if sign(dim)]
        if len(found) == 1:
            return found[0]
        if found:
            break
    if field.ndim == 1:
        return field.dims[0]
    choices = listing([quoted(dim) for dim in field.dims], 8)
    raise InputError(
        f"It is not clear which of the dimensions {choices} is time. Name it, as in "
        f"time_axis={field.dims[0]!r}."
    )


def _is_dates(coord: xr.DataArray) -> bool:
    if coord.dtype.kind == "M" or str(coord.dtype).startswith("period"):
        return True
    first = coord.values.flat[0] if coord.dtype == object and coord.size else None
    return is_instance(first, "cftime", "datetime") or is_instance(first, "datetime", "date")


def _is_marked_as_time(attrs: dict[Any, Any]) -> bool:
    marks = (str(attrs.get("axis")), str(attrs.get("standard_name")))
    return "T" in marks or "time" in marks or " since " in str(attrs.get("units"))
