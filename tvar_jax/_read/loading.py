"""From paths to data: open each file, then join, mask and load the parts."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._labels import as_dataset, as_trials, on_valid_time, time_dimension
from tvar_jax._read import join
from tvar_jax._read.base import (
    FILES,
    Absent,
    Request,
    dask_array,
    identify,
    mapped_as_dask,
    mask,
    mask_table,
    option,
    plan_chunks,
    streams,
    unpacked,
    warn_of_undeclared,
)
from tvar_jax._read.formats import blamed, open_file, warn_of_attributes, zarr_attributes
from tvar_jax._read.repeats import without_repeats
from tvar_jax._read.snapshots import are_snapshots, read_snapshots
from tvar_jax._read.tables import is_tecplot
from tvar_jax._support import InputError, pd, xr

_UNUSED = {
    "a table": ["select"],
    "an array": ["select", "series", "drop", "time", "timezone", "duplicates"],
    "a labelled array": ["series", "timezone"],
}


def load(paths: Sequence[Path], folder: bool, request: Request) -> Any:
    """The data of one or more files. `folder` tells whether the caller named them by theirs."""
    if request.trial_axis == FILES:
        return _trials(paths, request)
    if _as_snapshots(paths, folder, request):
        _refuse_unused("a set of snapshots", ["select", "series", "timezone"], request)
        return read_snapshots(paths, request)
    if len(request.variables) > 1:
        return _several_variables(paths, request)
    return _one_variable(paths, request)


def _as_snapshots(paths: Sequence[Path], folder: bool, request: Request) -> bool:
    """Whether the files go to the reader of snapshots. Labelled arrays are joined by their own."""
    with blamed(paths[0], request):
        kind = identify(paths[0])
        several = len(paths) > 1 or (kind == "text" and _has_zones(paths[0]))
    if kind in ("netcdf", "grib", "zarr"):
        return False
    if request.snapshots is not None:
        return request.snapshots
    return several and (kind == "vtk" or are_snapshots(paths, folder, request))


def _has_zones(path: Path) -> bool:
    """Whether it is Tecplot's text, in which one file may hold many snapshots."""
    with path.open("rb") as file:
        return is_tecplot(file.read(2**14), surely=True)


def _trials(paths: Sequence[Path], request: Request) -> Any:
    """Each file as one trial."""
    each = replace(request, trial_axis=None)
    recordings = [_labelled(load([path], False, each), request) for path in paths]
    names = [path.name.partition(".")[0] for path in paths]
    return as_trials(recordings, FILES, names if len(set(names)) == len(names) else None)


def _labelled(data: Any, request: Request) -> Any:
    """An array as a DataArray with a dimension of time. What has labels stays as it is."""
    if hasattr(data, "attrs"):
        return data
    time = -1 if request.time_axis is None else request.time_axis
    if not -data.ndim <= time < data.ndim:
        raise InputError(f"{option('time_axis', time)} is not an axis of shape {data.shape}.")
    dims = ["time" if axis == time % data.ndim else f"axis_{axis}" for axis in range(data.ndim)]
    lazy = isinstance(data, np.memmap)
    return xr.DataArray(mapped_as_dask(data, time) if lazy else data, dims=dims)


def _several_variables(paths: Sequence[Path], request: Request) -> Any:
    """Each variable from the files that have it: a Dataset, or some columns of a wide table."""
    found = {
        name: _labelled(_one_variable(paths, replace(request, variables=(name,)), True), request)
        for name in request.variables
    }
    if all(isinstance(data, pd.DataFrame) for data in found.values()):
        if all(table.shape[1] == 1 for table in found.values()):
            return pd.concat(found.values(), axis=1)
        found = {name: xr.DataArray(t, dims=["time", "series"]) for name, t in found.items()}
    if not all(isinstance(data, xr.DataArray) for data in found.values()):
        raise InputError("The variables are in tables and in arrays. Read files of one kind.")
    return as_dataset([data.rename(data.name or name) for name, data in found.items()])


def _opened(
    paths: Sequence[Path], request: Request, files: contextlib.ExitStack, lenient: bool
) -> dict[Path, Any]:
    """What each file holds. If `lenient`, only one of them need have the variable."""
    parts, absences = {}, []
    for path in paths:
        try:
            with blamed(path, request):
                parts[path] = open_file(path, replace(request, snapshots=False), files)
        except Absent as absence:
            absences.append(absence)
    if absences and not (lenient and parts):
        raise absences[0]
    return parts


def _one_variable(paths: Sequence[Path], request: Request, lenient: bool = False) -> Any:
    if request.stream is None and len(paths) > 1:
        with blamed(paths[0], request):
            arrays = [path for path in paths if path.suffix.lower() == ".npy"]
            if streams(None, sum(path.stat().st_size for path in arrays)):
                request = replace(request, stream=True)
    with contextlib.ExitStack() as files:
        opened = _opened(paths, request, files, lenient)
        paths, parts = list(opened), list(opened.values())
        forms = [_form(part) for part in parts]
        if len(set(forms)) > 1:
            other = next(i for i, form in enumerate(forms) if form != forms[0])
            raise InputError(
                f"{paths[0]} holds {forms[0]} and {paths[other]} holds {forms[other]}. Read "
                "together only files of one kind."
            )
        _refuse_unused(forms[0], _UNUSED[forms[0]], request)
        if forms[0] == "a table":
            return _table(parts, paths, request)
        _refuse_words(forms[0], request)
        return (_array if forms[0] == "an array" else _grid)(parts, paths, request)


def _form(part: Any) -> str:
    if hasattr(part, "dims"):
        return "a labelled array"
    return "a table" if hasattr(part, "columns") else "an array"


def _refuse_unused(form: str, keywords: list[str], request: Request) -> None:
    """An option that would change the data must not be passed over in silence."""
    for keyword in keywords:
        if getattr(request, keyword) not in (None, (), {}, ("none",)):
            raise InputError(f"The input is {form}, to which {option(keyword)} does not apply.")


def _refuse_words(form: str, request: Request) -> None:
    if words := [*request.missing_words, *request.missing_in]:
        raise InputError(
            f"The input is {form} of numbers, so {option('missing')} takes numbers, not "
            f"{words[0]!r}."
        )


def _table(parts: list[Any], paths: Sequence[Path], request: Request) -> Any:
    table = parts[0] if len(parts) == 1 else join.join_frames(parts, paths, request)
    table = mask_table(table, request)
    return without_repeats(table, None, request, paths)


def _array(parts: list[Any], paths: Sequence[Path], request: Request) -> Any:
    time_axis = -1 if request.time_axis is None else request.time_axis
    stream = streams(request.stream, sum(part.nbytes for part in parts))
    for i, (part, path) in enumerate(zip(parts, paths, strict=True)):
        if not isinstance(part, np.ndarray):
            with blamed(path, request):
                lengths = plan_chunks(
                    part.shape, part.chunks, part.dtype.itemsize, time_axis % part.ndim
                )
                raw = dask_array().from_zarr(part, chunks=lengths) if stream else part[...]
                parts[i] = unpacked(raw, zarr_attributes(part), request)
    array = parts[0] if len(parts) == 1 else join.join_arrays(parts, paths, request)
    if request.missing_numbers and isinstance(array, np.memmap):
        array = mapped_as_dask(array, time_axis)
    array = mask(array, request.missing_numbers)
    warn_of_undeclared(array, request)
    return array


def _grid(parts: list[Any], paths: Sequence[Path], request: Request) -> Any:
    if request.snapshots:
        parts = join.with_times(parts, paths, request)
    stream = streams(request.stream, sum(part.nbytes for part in parts))
    time = time_dimension(parts[0], guess=False)
    n_times = sum(part.sizes.get(time, 1) for part in parts)
    chunks = _grid_chunks(parts[0], time, n_times, len(parts)) if stream else {}
    for i, (part, path) in enumerate(zip(parts, paths, strict=True)):
        with blamed(path, request):
            if stream:
                dask_array()
                part = part.chunk({name: n for name, n in chunks.items() if name in part.dims})
            else:
                part = part.load()
            # Packed values come back a rounding away from the number that was meant.
            tolerance = abs(float(part.encoding.get("scale_factor", 0))) / 4
            parts[i] = part.copy(data=mask(part.data, request.missing_numbers, tolerance))
            warn_of_attributes(parts[i], request)
            parts[i] = _in_a_row(parts[i], request)
    array = parts[0] if len(parts) == 1 else join.join_grids(parts, paths, request)
    time = time_dimension(array, guess=False)
    array = without_repeats(array, time or "time", request, paths)
    if not stream:
        warn_of_undeclared(array.data, request)
    elif len(parts) > 1 and chunks.get(time) == n_times:
        array = array.chunk({time: -1})
    # The file's packing no longer describes these values, and would spoil them on saving.
    array.encoding = {}
    return array


def _in_a_row(array: Any, request: Request) -> Any:
    """With a forecast's starts and steps as one axis, if they give each time once."""
    if request.time not in ((), ("valid_time",)):
        return array
    merged = on_valid_time(array)
    if merged is array:
        if "valid_time" in array.coords and array["valid_time"].ndim == 2:
            request.notes.append(
                "its forecasts overlap, so their steps count as space. To follow one step, name "
                f"it in {option('select')}."
            )
        return array
    # The first and last forecasts are padded out to all the steps.
    steps = merged.shape[0] // array.sizes[time_dimension(array)]
    ends = [merged[:steps], merged[::-1][:steps]]
    lead, trail = (int(end.notnull().any(end.dims[1:]).to_numpy().argmax()) for end in ends)
    return merged[lead : len(merged) - trail]


def _grid_chunks(first: Any, time: Any, n_times: int, n_files: int) -> dict[Any, int]:
    stored = first.encoding.get("preferred_chunks", {})
    # Cutting hundreds of files by space would open each of them for every chunk.
    by_space = time in first.dims and n_files <= 64
    shape = [n_times if name == time and by_space else size for name, size in first.sizes.items()]
    units = [stored.get(name, 1) for name in first.dims]
    axis = first.dims.index(time) if by_space else None
    return dict(zip(first.dims, plan_chunks(shape, units, first.dtype.itemsize, axis), strict=True))
