"""netCDF, GRIB and Zarr: choose a variable and decode it, without loading its values."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._labels import packing_doubt, stamps_of, time_dimension, with_places, within_bounds
from tvar_jax._read.base import Request, choose, numbers_of, option
from tvar_jax._support import InputError, naming, require, xr
from tvar_jax._time import from_units, has_time_units

RAW: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "cache"), False
)
_AUXILIARY = re.compile(r".*(_bnds|_bounds|_vertices)|lat|lon|latitude|longitude", re.IGNORECASE)
_CALENDAR = re.compile(
    r"(.*/)?((mc|nb)?(date|time)s?(_?(sec|stamp|written|offset))?|yyyy(mm)?(dd)?|year|month|day|hour|doy)",
    re.IGNORECASE,
)


def open_netcdf(path: Path, request: Request, files: ExitStack) -> xr.DataArray:
    """A variable of a netCDF file, whose values can be read until `files` is closed."""
    with path.open("rb") as file:
        signature = file.read(4)
    if signature in (b"CDF\x01", b"CDF\x02"):
        _check_complete(path)
    groups = xr.open_groups(path.resolve(), engine="netcdf4", **RAW)
    for group in groups.values():
        files.callback(group.close)
    if signature == b"CDF\x05" and path.stat().st_size < groups["/"].nbytes:
        raise InputError("it is shorter than its header says. Fetch it again.")
    return variable_of(groups, request)


def _check_complete(path: Path) -> None:
    """The netCDF library reads zeros past the end of a classic file, where SciPy's reader stops."""
    from scipy.io import netcdf_file

    with path.open("rb") as file, warnings.catch_warnings():
        # On failure, its half-built object complains that the map cannot be closed.
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            netcdf_file(file, mmap=True).close()
            return
        except (ValueError, IndexError, TypeError):
            pass
    raise InputError("it is shorter than its header says, or damaged. Fetch it again.")


def open_grib(path: Path, request: Request, files: ExitStack) -> xr.DataArray:
    """A variable of a GRIB file. Each kind of level makes a group."""
    cfgrib = require("cfgrib", "grib", "Reading GRIB")
    # With no index file, nothing is written beside the data, and no pickle is read from there.
    options = {"backend_kwargs": {"indexpath": ""}, "decode_timedelta": True}
    datasets = cfgrib.open_datasets(path.resolve(), **options)
    names = [name for dataset in datasets for name in dataset.data_vars]
    arrays = {}
    for dataset in map(files.enter_context, datasets):
        for name, array in dataset.data_vars.items():
            level = f"{array.attrs.get('GRIB_typeOfLevel')}/" * (names.count(name) > 1)
            arrays[f"{level}{name}"] = array
    return _arrange(_chosen(arrays, {}, request), request)


def variable_of(groups: dict[str, xr.Dataset], request: Request) -> xr.DataArray:
    """The variable that was asked for, or the only one that varies in time and space."""
    arrays: dict[str, xr.DataArray] = {}
    coordinates: dict[str, xr.DataArray] = {}
    for place, raw in groups.items():
        for parent in map(Path.as_posix, Path(place).parents):
            inherited = groups[parent].coords
            raw = raw.assign_coords(
                {d: inherited[d] for d in raw.dims if d in inherited and d not in raw}
            )
        dataset = _decode(raw, request)
        for name in (name for name in dataset.variables if name not in dataset.dims):
            found = arrays if name in dataset.data_vars else coordinates
            found[f"{place}/{name}".lstrip("/")] = dataset[name].drop_vars([name], errors="ignore")
    return _arrange(_chosen(arrays, coordinates, request), request)


def named_array(name: str, variable: xr.Variable, request: Request, **coords: Any) -> Any:
    """An array whose format names its axes, as a DataArray; or None if no name is the time's."""
    variable.encoding["compressors"] = ()  # netCDF's default fill values do not apply.
    dataset = xr.Dataset({name: variable}, coords)
    timed = _time_of(dataset[name], request) is not None
    return variable_of({"/": dataset}, request.without_variables()) if timed else None


def _chosen(
    arrays: dict[str, xr.DataArray], coordinates: dict[str, xr.DataArray], request: Request
) -> xr.DataArray:
    """One of the `arrays`, or all as series. One of the `coordinates` is taken only if named."""
    if unknown := [name for name in request.drop if name not in arrays | coordinates]:
        raise InputError(
            f"there is no variable {unknown[0]!r}. Set {option('drop')} to one of {naming(arrays)}."
        )
    if request.variable in coordinates:
        arrays = {str(request.variable): coordinates[str(request.variable)]}
    arrays = {name: array for name, array in arrays.items() if name not in request.drop}
    numeric = [n for n, a in arrays.items() if a.dtype.kind in "biuf" and a.ndim]
    numeric = [name for name in numeric if not _AUXILIARY.fullmatch(name)]
    timed = [name for name in numeric if _time_of(arrays[name], request)] or numeric
    fields = [name for name in timed if arrays[name].ndim > 1]
    # Flags and error estimates are named by the variable that they describe.
    aids = {
        aid
        for name in fields
        for aid in str(arrays[name].attrs.get("ancillary_variables", "")).split()
    }
    fields = [name for name in fields if name not in aids] or fields
    alike = len({arrays[name].dims for name in timed}) == 1 < len(timed)
    if not fields and request.variable is None and alike:
        return _as_series({name: arrays[name] for name in timed}, request)
    array = arrays[choose("variable", request.variable, list(arrays), fields or timed)]
    if array.dtype.kind not in "biuf":
        raise InputError(f"{array.name!r} does not hold real numbers. Set {option('variable')}.")
    return array


def _as_series(arrays: dict[str, xr.DataArray], request: Request) -> xr.DataArray:
    """Variables of time alone as the series, less those that only spell the time again."""
    clocks = [name for name in arrays if _CALENDAR.fullmatch(name)]
    clocks = clocks if len(clocks) < len(arrays) else []
    if clocks:
        request.notes.append(
            f"variables left out because they repeat the time: {naming(clocks)}. Name them in "
            f"{option('drop')} to confirm."
        )
    return xr.Dataset({n: a for n, a in arrays.items() if n not in clocks}).to_dataarray("series")


def _fill_values(variable: xr.DataArray, request: Request) -> list[float]:
    """The stored numbers that mark a gap, beside `_FillValue`."""
    from netCDF4 import default_fillvals

    attributes, dtype = variable.attrs, variable.dtype
    fills = numbers_of(attributes.get("missing_value", []))
    from_netcdf = "compressors" not in variable.encoding
    if "_FillValue" not in attributes and dtype.itemsize > 1 and (from_netcdf or dtype.kind != "u"):
        # Cells that were never written hold the library's default.
        fills.append(float(default_fillvals.get(dtype.str[1:], np.nan)))
    if "scale_factor" in attributes:
        # A sentinel may be meant as stored, but a small stored number is a reading.
        fills += [number for number in request.missing_numbers if abs(number) >= 999]
    if dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        return [fill + 2 ** (8 * dtype.itemsize) * (fill < 0) for fill in fills]
    return fills


def _decode(raw: xr.Dataset, request: Request) -> xr.Dataset:
    """Apply fill values, packing and times."""
    raw = within_bounds(raw)
    for name, variable in raw.data_vars.items():
        attributes, dtype = raw[name].attrs, variable.dtype
        if dtype.kind not in "iuf" or variable.ndim == 0:
            continue
        fills = _fill_values(variable, request)
        attributes.pop("missing_value", None)
        if fills:
            attributes["missing_value"] = np.array(fills, dtype if dtype.kind == "f" else float)
        # xarray unpacks to the type of these, which must then be able to hold NaN.
        for key in {"scale_factor", "add_offset"} & attributes.keys():
            if np.asarray(attributes[key]).dtype.kind != "f":
                attributes[key] = numbers_of(attributes[key])[0]
    with warnings.catch_warnings():
        # Several fill values are what is wanted, and bounds may be named but absent.
        warnings.filterwarnings("ignore", ".*multiple fill values|.*referenced in .* not in var")
        dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False, decode_coords="all")
    places = [
        name
        for name in dataset.data_vars
        if re.fullmatch("(?i)lat(itude)?|lon(gitude)?", str(name))
    ]
    dataset = with_places(dataset.set_coords(places))
    for name, numbers in dataset.variables.items():
        if has_time_units(numbers.attrs) and (numbers.ndim < 2 or name in dataset.coords):
            if (dates := from_units(numbers)) is not None:
                dataset = dataset.assign_coords({name: dates})
            else:
                request.notes.append(
                    f"the units of {name!r}, {numbers.attrs['units']!r}, give no dates, so its "
                    "numbers label the times."
                )
    return dataset


def _time_of(array: xr.DataArray, request: Request) -> Hashable | None:
    """The dimension of the times, or the coordinate that gives them along another dimension."""
    if request.time not in ((), ("none",)):
        return request.time[0] if request.time[0] in (*array.dims, *array.coords) else None
    dim = time_dimension(array, guess=False)
    return dim and (stamps_of(array, dim) or dim)


def _arrange(array: xr.DataArray, request: Request) -> xr.DataArray:
    """Make the selections, drop axes of length one, and call an unmarked time dimension 'time'."""
    for dimension, value in request.select.items():
        array = array.isel({dimension: _position(array, dimension, value)})
    array = _squeezed(array, time_dimension(array, guess=False), *request.time)
    time = _time_of(array, request)
    if time is not None and array[time].ndim != 1:
        return array  # The times of several files, or of starts and steps, are put in a row later.
    if request.time == ("none",):
        dim = array.dims[0] if time is None else array[time].dims[0]
        array = array.drop_vars([name for name in array.coords if dim in array[name].dims])
        array = array.drop_vars("time", errors="ignore").rename(
            {dim: "time"} if dim != "time" else {}
        )
        time = "time"
    if request.time and time is None:
        raise InputError(
            f"{array.name!r} has no dimension {request.time[0]!r}. Set {option('time')} to one of "
            f"{naming(array.dims)}."
        )
    if time is not None and time not in array.dims:
        array = array.swap_dims({array[time].dims[0]: time})
    if time is not None and time != "time" and (request.time or array[time].dtype.kind not in "MO"):
        if "time" in array.coords or "time" in array.dims:
            array = array.rename(time="original_time")
        array, time = array.rename({time: "time"}), "time"
    return array


def _squeezed(array: xr.DataArray, *times: Hashable) -> xr.DataArray:
    single = [
        d
        for d in array.dims
        if array.sizes[d] == 1 and d not in times and not _AUXILIARY.fullmatch(str(d))
    ]
    return array.squeeze(single) if array.ndim - len(single) > 1 else array


def _position(array: xr.DataArray, dimension: str, value: Any) -> int:
    if dimension not in array.dims:
        raise InputError(
            f"{array.name!r} has no dimension {dimension!r}. In {option('select')} use one of "
            f"{naming(array.dims)}."
        )
    labels = array[dimension].to_numpy()
    hits = labels.astype(str) == str(value)
    if labels.dtype.kind in "iuf" and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", str(value)):
        hits = np.isclose(labels, float(value), rtol=1e-6, atol=0)
    if not hits.any():
        raise InputError(
            f"{dimension!r} has no value {value}. In {option('select')} use one of "
            f"{naming(labels)}."
        )
    return int(hits.argmax())


def warn_of_attributes(array: xr.DataArray, request: Request) -> None:
    """Report doubtful packing, and values outside a range that is too often stale to be applied."""
    attributes, encoding = array.attrs, array.encoding
    stored = np.dtype(encoding.get("dtype", array.dtype))
    if doubt := packing_doubt(array, stored, encoding):
        request.notes.append(doubt)
    ends = attributes.get(
        "valid_range", [attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)]
    )
    ends = np.ravel(ends)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or np.isinf(ends).all() or array.chunks:
        return
    if str(encoding.get("_Unsigned")).lower() == "true":
        ends = ends + 2.0 ** (8 * stored.itemsize) * ((ends < 0) & np.isfinite(ends))
    declared = [attributes.get(key) for key in ("valid_range", "valid_min", "valid_max")]
    if any(np.asarray(each).dtype.kind in "iu" for each in declared):
        ends = np.sort(
            ends * np.float64(encoding.get("scale_factor", 1)) + encoding.get("add_offset", 0)
        )
    slack = 1e-5 * abs(ends)
    values = array.to_numpy()
    outside = values[(values < ends[0] - slack[0]) | (values > ends[1] + slack[1])]
    if outside.size:
        request.notes.append(
            f"{outside.size} values, such as {outside[0]:g}, lie outside the declared range "
            f"{ends[0]:g} to {ends[1]:g} and were kept. If they mark gaps, set {option('missing')}."
        )
