"""Several files as one data set."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._labels import names_along, stamps_of, time_dimension
from tvar_jax._read.base import Request, dask_array, mapped_as_dask, named_axes, option
from tvar_jax._read.snapshots import times_of
from tvar_jax._support import InputError, naming, pd, xr


def join_arrays(parts: Sequence[Any], paths: Sequence[Path], request: Request) -> Any:
    """Bare arrays end to end along their time axis, in the order of the files."""
    first = parts[0]
    axis = -1 if request.time_axis is None else request.time_axis
    if not -first.ndim <= axis < first.ndim:
        raise InputError(f"{option('time_axis', axis)} is not an axis of shape {first.shape}.")
    for part, path in zip(parts, paths, strict=True):
        if part.ndim != first.ndim or any(np.delete(np.subtract(part.shape, first.shape), axis)):
            raise InputError(
                f"{path} has shape {part.shape} and {paths[0]} has {first.shape}, so they cannot "
                f"be joined along axis {axis}. Name the times' axis in {option('time_axis')}, or "
                f"if each file holds one time set {option('snapshots', True)}."
            )
    if (
        request.time_axis is None
        and request.snapshots is None
        and len({part.shape for part in parts}) == 1
    ):
        request.notes.append(
            f"{len(parts)} arrays of shape {first.shape} were joined along their last axis. Set "
            f"{option('time_axis', -1)} to confirm that it is time, or name another. If each file "
            f"holds one time, set {option('snapshots', True)}."
        )
    if all(type(part) is np.ndarray for part in parts):
        return np.concatenate(parts, axis)
    parts = [mapped_as_dask(part, axis) if isinstance(part, np.memmap) else part for part in parts]
    return dask_array().concatenate(parts, axis)


def join_frames(parts: Sequence[Any], paths: Sequence[Path], request: Request) -> Any:
    """Tables of successive times one below another, or tables of different series side by side."""

    def form(index: pd.Index) -> str:
        if isinstance(index, pd.DatetimeIndex):
            return "dates" if index.tz is None else "dates with a time zone"
        return "no times" if isinstance(index, pd.RangeIndex) else "times that are not dates"

    first = parts[0]
    for part, path in zip(parts, paths, strict=True):
        if form(part.index) != form(first.index):
            raise InputError(
                f"{path} has {form(part.index)} and {paths[0]} has {form(first.index)}. Write the "
                "times alike in all files."
            )
    if len({str(getattr(part.index, "tz", None)) for part in parts}) > 1:
        parts = [part.tz_convert("UTC") for part in parts]
    untimed = isinstance(first.index, pd.RangeIndex)
    names = [name for part in parts for name in part.columns]
    distinct = len(set(names)) == len(names)
    times = first.index.append([part.index for part in parts[1:]])
    overlap = times.duplicated().sum() >= (len(times) - max(map(len, parts))) / 2
    overlap &= not untimed and all(part.index.is_unique for part in parts)
    hint = f" If each file holds one time, set {option('snapshots', True)}."
    hint *= request.snapshots is None and not isinstance(first.index, pd.DatetimeIndex)
    if (distinct and untimed) or (overlap and (distinct or not request.duplicates)):
        if not distinct:
            stems = [path.name.partition(".")[0] for path in paths]
            stems = stems if len(set(stems)) == len(stems) else list(map(str, paths))
            parts = [part.add_prefix(f"{stem} ") for part, stem in zip(parts, stems, strict=True)]
            request.notes.append(
                "The files cover the same times, so each gives its own series, such as "
                f"{parts[0].columns[0]!r}.{hint}"
            )
        return pd.concat(parts, axis=1, sort=False)
    joined = pd.concat(parts, ignore_index=untimed, sort=False)
    placed = named_axes({str(name): np.zeros(1) for name in first.columns})
    if untimed and hint and not request.time and (placed or len(set(map(len, parts))) == 1):
        request.notes.append(
            f"The rows of {len(parts)} tables were taken as {len(joined):,} times, one after "
            f"another. Set {option('snapshots', False)} to confirm.{hint}"
        )
    partial = joined.columns.difference(list(set.intersection(*(set(p.columns) for p in parts))))
    if len(partial):
        request.notes.append(f"Series that some files lack have gaps there: {naming(partial)}.")
    return joined


def with_times(parts: Sequence[Any], paths: Sequence[Path], request: Request) -> list[Any]:
    """Labelled arrays of one time each, with a dimension for it."""
    parts = [part.isel(time=0) if part.sizes.get("time") == 1 else part for part in parts]
    if long := [path for part, path in zip(parts, paths, strict=True) if "time" in part.dims]:
        raise InputError(f"{long[0]} holds several times. Leave out {option('snapshots')}.")
    stated = [part["time"].values[()] if "time" in part.coords else None for part in parts]
    times = times_of(paths, stated, request)
    return [
        part.drop_vars("time", errors="ignore").expand_dims("time").assign_coords(time=times[[k]])
        for k, part in enumerate(parts)
    ]


def join_grids(parts: Sequence[Any], paths: Sequence[Path], request: Request) -> Any:
    """Labelled arrays on one grid, along their time dimension."""
    first = parts[0]
    time = time_dimension(first, guess=False)
    time = time or next(iter(request.time), stamps_of(first))
    if time is None:
        raise InputError(
            f"{paths[0]} has no time dimension to join the files along. Set {option('time')} to "
            f"one of {naming(first.dims)}, or if each file holds one time "
            f"{option('snapshots', True)}."
        )
    parts = [_on_time(_in_order_of(first, part, time), time) for part in parts]
    parts = _on_one_calendar(parts, time)
    first, space = parts[0], {name: size for name, size in first.sizes.items() if name != time}
    for part, path in zip(parts, paths, strict=True):
        traits = {
            "variable": (part.name, first.name),
            "unit": (part.attrs.get("units"), first.attrs.get("units")),
            "grid": ({name: size for name, size in part.sizes.items() if name != time}, space),
            "calendar": (_calendar(part, time), _calendar(first, time)),
        }
        for trait, (own, expected) in traits.items():
            if own != expected:
                raise InputError(
                    f"{path} has the {trait} {own} and {paths[0]} has {expected}. Read together "
                    "only files that differ in their times"
                    + (f", or name each in {option('variable')}." if trait == "variable" else ".")
                )
        for name, coordinate in first.coords.items():
            placed = name in space or (
                coordinate.dtype.kind in "iuf" and time not in coordinate.dims
            )
            if placed and name != time and not _same(coordinate, part.coords.get(name)):
                raise InputError(
                    f"{path} and {paths[0]} differ in {name!r}. Read together only files on one "
                    "grid, which differ in their times."
                )
    return xr.concat(parts, time, coords="minimal", compat="override", join="override")


def _on_time(part: Any, time: Any) -> Any:
    """With a dimension for a time that is a scalar, less a forecast's single start and step."""
    led = [
        name
        for name, coord in part.coords.items()
        if name in ("time", "step") or "forecast_" in f"{name}{coord.attrs}"
    ]
    part = part.drop_vars([name for name in led if name != time and not part[name].ndim])
    return part.expand_dims(time) if time in part.coords and not part[time].ndim else part


def _in_order_of(first: Any, part: Any, time: Any) -> Any:
    """`part` with its named series, such as stations, in the order of the `first`."""
    for dim in {*first.dims} & {*part.dims} - {time}:
        ours, theirs = names_along(first, dim), names_along(part, dim)
        if ours is None or theirs is None or (ours.name == dim and ours.dtype.kind == "f"):
            continue
        ours, theirs = (each.astype(str).str.strip() for each in (ours, theirs))
        if ours.equals(theirs) or not (ours.is_unique and theirs.is_unique):
            continue
        if odd := list(ours.symmetric_difference(theirs)):
            raise InputError(
                f"The files differ in {ours.name!r}: only some have {naming(odd, 3)}. Read "
                "together only files of the same series."
            )
        part = part.isel({dim: theirs.get_indexer(ours)})
        part = part.assign_coords({dim: first[dim].variable} if dim in first.coords else {})
    return part


def _on_one_calendar(parts: list[Any], time: Any) -> list[Any]:
    """Years that NumPy's dates cannot hold are cftime's. The others must then be so too."""
    found = {
        _calendar(part, time)
        for part in parts
        if np.asarray(part.coords.get(time, 0)).dtype == object
    }
    if len(found) != 1 or (calendar := found.pop()) not in ("standard", "proleptic_gregorian"):
        return parts
    return [part.convert_calendar(calendar, time, use_cftime=True) for part in parts]


def _calendar(array: Any, time: Any) -> str:
    if time not in array.coords:
        return "none"
    value = np.ravel(array[time])[0]
    return getattr(value, "calendar", "standard" if array[time].dtype.kind == "M" else "none")


def _same(first: Any, second: Any) -> bool:
    if second is None or first.shape != second.shape:
        return False
    if first.dtype.kind == second.dtype.kind == "f":
        # One year's file may store the same grid in float32 and the next in float64.
        return bool(np.allclose(first, second, rtol=2e-7, atol=0, equal_nan=True))
    return bool(np.array_equal(first, second))
