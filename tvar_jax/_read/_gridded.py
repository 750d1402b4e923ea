"""netCDF and Zarr: choose a variable and decode it, without loading its values."""

import re
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tvar_jax._errors import InputError
from tvar_jax._read._cf_time import decode_times, time_dimension
from tvar_jax._read._request import Request, choose, listing, option

RAW: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "cache"), False
)
_AUXILIARY = re.compile(r".*(_bnds|_bounds|_vertices)|lat|lon|latitude|longitude", re.IGNORECASE)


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


def variable_of(groups: dict[str, xr.Dataset], request: Request) -> xr.DataArray:
    """The variable that was asked for, or the only one that varies in time and space."""
    arrays = {}
    for place, raw in groups.items():
        for parent in map(Path.as_posix, Path(place).parents):
            inherited = groups[parent].coords
            raw = raw.assign_coords(
                {d: inherited[d] for d in raw.dims if d in inherited and d not in raw}
            )
        dataset = _decode(raw, request)
        for name, array in dataset.data_vars.items():
            arrays[f"{place}/{name}".lstrip("/")] = array
    numeric = [n for n, a in arrays.items() if a.dtype.kind in "biuf" and a.ndim]
    numeric = [name for name in numeric if not _AUXILIARY.fullmatch(name)]
    timed = [name for name in numeric if time_dimension(arrays[name], request)] or numeric
    fields = [name for name in timed if arrays[name].ndim > 1]
    # Flags and error estimates are named by the variable that they describe.
    aids = {
        aid
        for name in fields
        for aid in str(arrays[name].attrs.get("ancillary_variables", "")).split()
    }
    fields = [name for name in fields if name not in aids] or fields
    if (
        not fields
        and request.variable is None
        and len({arrays[n].dims for n in timed}) == 1 < len(timed)
    ):
        array = xr.Dataset({name: arrays[name] for name in timed}).to_dataarray("series")
    else:
        array = arrays[choose("variable", request.variable, list(arrays), fields or timed)]
    if array.dtype.kind not in "biuf":
        raise InputError(f"{array.name!r} does not hold real numbers. Set {option('variable')}.")
    return _arrange(array, request)


def _decode(raw: xr.Dataset, request: Request) -> xr.Dataset:
    """Apply fill values, packing and times."""
    from netCDF4 import default_fillvals

    for name, variable in raw.data_vars.items():
        attributes, dtype = variable.attrs, variable.dtype
        if dtype.kind not in "iuf" or variable.ndim == 0:
            continue
        fills = [*np.ravel(attributes.get("missing_value", []))]
        if "_FillValue" not in attributes and dtype.kind != "u" and dtype.itemsize > 1:
            # Cells that were never written hold the library's default.
            fills.append(default_fillvals.get(dtype.str[1:], np.nan))
        if "scale_factor" in attributes:
            # A sentinel may be meant as stored, but a small stored number is a reading.
            fills += [number for number in request.missing_numbers if abs(number) >= 999]
        if fills:
            raw[name].attrs["missing_value"] = np.array(
                fills, dtype if dtype.kind == "f" else float
            )
    with warnings.catch_warnings():
        # Several fill values are what is wanted, and bounds may be named but absent.
        warnings.filterwarnings("ignore", ".*multiple fill values|.*referenced in .* not in var")
        dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False, decode_coords="all")
    places = [
        name
        for name in dataset.data_vars
        if re.fullmatch("(?i)lat(itude)?|lon(gitude)?", str(name))
    ]
    return decode_times(dataset.set_coords(places), request)


def _arrange(array: xr.DataArray, request: Request) -> xr.DataArray:
    """Make the selections, drop axes of length one, and call an unmarked time dimension 'time'."""
    for dimension, value in request.select.items():
        array = array.isel({dimension: _position(array, dimension, value)})
    time = time_dimension(array, request)
    if request.time and time is None:
        raise InputError(
            f"{array.name!r} has no dimension {request.time[0]!r}. Set {option('time')} to one of "
            f"{listing(array.dims)}."
        )
    if time is not None and time not in array.dims:
        array = array.swap_dims({array[time].dims[0]: time})
    if time is not None and time != "time" and (request.time or array[time].dtype.kind not in "MO"):
        if "time" in array.coords or "time" in array.dims:
            array = array.rename(time="original_time")
        array, time = array.rename({time: "time"}), "time"
    single = [
        d
        for d in array.dims
        if array.sizes[d] == 1 and d != time and not _AUXILIARY.fullmatch(str(d))
    ]
    return array.squeeze(single) if array.ndim - len(single) > 1 else array


def _position(array: xr.DataArray, dimension: str, value: Any) -> int:
    if dimension not in array.dims:
        raise InputError(
            f"{array.name!r} has no dimension {dimension!r}. In {option('select')} use one of "
            f"{listing(array.dims)}."
        )
    labels = array[dimension].to_numpy()
    hits = labels.astype(str) == str(value)
    if labels.dtype.kind in "iuf" and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", str(value)):
        hits = np.isclose(labels, float(value), rtol=1e-6, atol=0)
    if not hits.any():
        raise InputError(
            f"{dimension!r} has no value {value}. In {option('select')} use one of "
            f"{listing(labels)}."
        )
    return int(hits.argmax())


def warn_of_invalid(array: xr.DataArray, request: Request) -> None:
    """Report values outside the declared range, which is too often stale to be applied unasked."""
    attributes, encoding = array.attrs, array.encoding
    ends = attributes.get(
        "valid_range", [attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)]
    )
    ends = np.ravel(ends)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or np.isinf(ends).all():
        return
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
