"""The saved form of pandas' and xarray's labels, in terms of arrays and plain values."""

from __future__ import annotations

import contextlib
import datetime
from typing import Any

import numpy as np

from tvar_jax._support import is_instance, pd, xr
from tvar_jax._time import clock_of, from_counts, to_counts


def take_apart(value: Any) -> tuple[str, list[Any]] | None:
    """The name of a value's type and the parts that rebuild it, or None for an unknown type."""
    if isinstance(value, pd.Index):
        return _index_parts(value)
    if value is pd.NA or value is pd.NaT:
        return "missing", [value is pd.NaT]
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
        return "label", [pd.Index([value])]
    if is_instance(value, "xarray", "Dataset"):
        return "coordinates", _coordinate_parts(value)
    return None


def put_together(kind: str, parts: list[Any]) -> Any:
    """The inverse of `take_apart`."""
    match kind, parts:
        case "missing", [is_time]:
            return pd.NaT if is_time else pd.NA
        case "label", [index]:
            return index[0]
        case "coordinates", _:
            return _coordinates(parts)
        case "multi_index", [names, levels, codes]:
            return pd.MultiIndex(levels=levels, codes=codes, names=names)
        case "range_index", [name, start, stop, step]:
            return pd.RangeIndex(start, stop, step, name=name)
        case "date_index", [name, universal, zone, frequency]:
            index = pd.DatetimeIndex(universal, name=name)
            if zone is not None:
                zone = zone if isinstance(zone, str) else datetime.timezone(zone)
                index = index.tz_localize("UTC").tz_convert(zone)
            return _with_frequency(index, frequency)
        case "duration_index", [name, durations, frequency]:
            return _with_frequency(pd.TimedeltaIndex(durations, name=name), frequency)
        case "period_index", [name, ordinals, frequency]:
            return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency, name=name)
        case "cftime_index", [name, first, microseconds]:
            return xr.CFTimeIndex(from_counts(microseconds, xr.CFTimeIndex([first])), name=name)
        case "category_index", [name, categories, codes, ordered]:
            return pd.CategoricalIndex(
                pd.Categorical.from_codes(codes, categories, ordered), name=name
            )
        case "interval_index", [name, left, right, closed]:
            return pd.IntervalIndex.from_arrays(left, right, closed, name=name)
        case "index", [name, values, dtype]:
            index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
            # The dtype may need a package, or a version of pandas, that this machine lacks.
            with contextlib.suppress(TypeError, ImportError):
                index = index.astype(dtype)
            return index
    raise ValueError(f"unknown type {kind!r}")


def _index_parts(index: pd.Index) -> tuple[str, list[Any]]:
    name = index.name
    if isinstance(index, pd.MultiIndex):
        return "multi_index", [list(index.names), list(index.levels), list(index.codes)]
    if isinstance(index, pd.RangeIndex):
        return "range_index", [name, index.start, index.stop, index.step]
    if isinstance(index, pd.DatetimeIndex):
        universal = index if index.tz is None else index.tz_convert(None)
        return "date_index", [name, universal.to_numpy(), _zone(index), index.freqstr]
    if isinstance(index, pd.TimedeltaIndex):
        return "duration_index", [name, index.to_numpy(), index.freqstr]
    if isinstance(index, pd.PeriodIndex):
        return "period_index", [name, to_counts(index), index.freqstr]
    if clock_of(index) == "cftime":
        return "cftime_index", [name, index[0], to_counts(index)]
    if isinstance(index, pd.CategoricalIndex):
        return "category_index", [name, index.categories, index.codes, index.ordered]
    if isinstance(index, pd.IntervalIndex):
        return "interval_index", [name, index.left, index.right, index.closed]
    values = index.to_numpy() if isinstance(index.dtype, np.dtype) else index.to_numpy(object)
    return "index", [name, values, str(index.dtype)]


def _zone(index: pd.DatetimeIndex) -> str | datetime.timedelta | None:
    """A zone's name in the IANA database, or else its offset from UTC."""
    if index.tz is None:
        return None
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    # dateutil's zones know only the file that they came from.
    file = str(getattr(index.tz, "_filename", "")).rpartition("zoneinfo/")[2]
    if file and not file.startswith("/"):
        return f"dateutil/{file}"
    return name or index[-1].utcoffset()


def _with_frequency(index: pd.Index, frequency: str | None) -> pd.Index:
    # The name of a custom frequency leaves out its holidays, and pandas renames frequencies.
    with contextlib.suppress(ValueError):
        return type(index)(index, freq=frequency) if frequency else index
    return index


def _coordinate_parts(coords: Any) -> list[Any]:
    """One (name, dimensions, values, attributes) for each coordinate."""
    stacked = {
        dim: index
        for dim, index in coords.indexes.items()
        if dim in coords.dims and isinstance(index, pd.MultiIndex)
    }
    parts = []
    for name, coord in coords.coords.items():
        plain = isinstance(coord.dtype, np.dtype) or coord.ndim != 1
        values = stacked.get(name, coord.values if plain else coord.to_index())
        parts.append((name, coord.dims, values, coord.attrs))
    return parts


def _coordinates(parts: list[Any]) -> Any:
    coords = xr.Dataset()
    for name, _, values, _ in parts:
        if isinstance(values, pd.MultiIndex):
            coords = coords.assign_coords(xr.Coordinates.from_pandas_multiindex(values, name))
    for name, dims, values, attrs in parts:
        if name not in coords.coords:
            coords = coords.assign_coords({name: (dims, values)})
        coords.variables[name].attrs = attrs
    return coords
