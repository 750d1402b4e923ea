"""Results of any kind as netCDF files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvar_jax._support import xr

# These describe how the input was stored, or its range, and would make readers hide our values.
_STORAGE = {"bounds", "valid_range", "valid_min", "valid_max", "actual_range", "coordinates"}
_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
_MAPPING = {"grid_mapping_name", "crs_wkt", "spatial_ref"}


def write_netcdf(fields: Mapping[Any, xr.DataArray], path: Path, **attrs: Any) -> None:
    """Write DataArrays on the same coordinates as the variables of one file."""
    dataset = xr.Dataset(dict(fields), attrs=attrs).copy().drop_encoding()
    stacked = [dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)]
    dataset = dataset.reset_index(stacked)
    for name, coord in list(dataset.coords.items()):
        if (values := _storable(coord)) is not None:
            dataset = dataset.assign_coords({name: (coord.dims, values, coord.attrs)})
    for variable in dataset.variables.values():
        variable.attrs = _storable_attrs(variable)
    mappings = [name for name, coord in dataset.coords.items() if _MAPPING & coord.attrs.keys()]
    for field in dataset.data_vars.values():
        field.attrs.pop("grid_mapping", None)
        if mappings:
            field.encoding["grid_mapping"] = _legal(mappings[0])
    names = {name: _legal(name) for name in (*dataset.variables, *dataset.dims)}
    dataset = dataset.rename({old: new for old, new in names.items() if old != new})
    try:
        dataset.to_netcdf(path, engine="netcdf4")
    except RuntimeError as error:
        # This is how the netCDF library reports a full disk.
        raise OSError(str(error)) from error


def _storable(coord: xr.DataArray) -> Any:
    """A coordinate's values in a type that netCDF has, or None if they already are."""
    if isinstance(coord.dtype, pd.DatetimeTZDtype):
        return coord.to_index().tz_convert(None)
    if isinstance(coord.dtype, pd.PeriodDtype):
        return coord.to_index().to_timestamp()
    values = coord.values
    if values.dtype.kind in "OT" and not type(values.flat[0]).__module__.startswith("cftime"):
        return np.array([str(value) for value in values.flat]).reshape(values.shape)
    return None if isinstance(coord.dtype, np.dtype) else values


def _storable_attrs(variable: xr.Variable) -> dict[str, Any]:
    left_out = _STORAGE | _PACKING
    if variable.dtype.kind in "MmO":
        left_out |= {"units", "calendar"}  # xarray writes its own for dates.
    return {
        _legal(name): value if _is_numeric(value) else str(value)
        for name, value in variable.attrs.items()
        if name not in left_out and not str(name).startswith("_")
    }


def _is_numeric(value: Any) -> bool:
    plain = isinstance(value, int | float | np.number | np.ndarray)
    return plain and np.ndim(value) <= 1 and np.asarray(value).dtype.kind in "iuf"


def _legal(name: Any) -> str:
    return re.sub(r"^\W|[/\x00-\x1f]|\s$", "_", str(name)) or "_"
