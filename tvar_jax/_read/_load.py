"""From paths to data: send each file to its reader, then join, mask and load the parts."""

import importlib
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._errors import InputError
from tvar_jax._read import _chunks, _join
from tvar_jax._read._hdf5 import has_dimensions
from tvar_jax._read._paths import PACKED, identify, unpack
from tvar_jax._read._request import Request, option
from tvar_jax._read._sentinels import mask, warn_of_undeclared

# Readers are imported on use, so that reading an array loads neither pandas nor xarray.
# Those named open_* leave the values in the file, to be loaded or streamed later.
_READERS = {
    "text": ("_tables._formats", "read_text"),
    "xlsx": ("_tables._formats", "read_workbook"),
    "parquet": ("_tables._formats", "read_parquet"),
    "npy": ("_arrays", "read_npy"),
    "npz": ("_arrays", "read_npz"),
    "mat": ("_arrays", "read_mat"),
    "mat73": ("_arrays", "read_mat73"),
    "hdf5": ("_hdf5", "read_hdf5"),
    "netcdf": ("_gridded", "open_netcdf"),
    "zarr": ("_zarr", "open_zarr"),
}


def load(paths: Sequence[Path], request: Request) -> Any:
    """The data of one or more files."""
    if request.stream is None and len(paths) > 1:
        with _blamed(paths[0], request):
            arrays = [path for path in paths if path.suffix.lower() == ".npy"]
            if _chunks.streams(None, sum(path.stat().st_size for path in arrays)):
                request = replace(request, stream=True)
    with ExitStack() as files:
        parts = []
        for path in paths:
            with _blamed(path, request):
                parts.append(_open(path, request, files))
        forms = [_form(part) for part in parts]
        if len(set(forms)) > 1:
            other = next(i for i, form in enumerate(forms) if form != forms[0])
            raise InputError(
                f"{paths[0]} holds {forms[0]} and {paths[other]} holds {forms[other]}. Read "
                "together only files of one kind."
            )
        _refuse_unused(forms[0], request)
        if forms[0] == "a table":
            return _frame(parts, paths, request)
        if forms[0] == "an array":
            return _array(parts, paths, request)
        return _grid(parts, paths, request)


@contextmanager
def _blamed(path: Path, request: Request) -> Iterator[None]:
    """Put the file's name before the errors and warnings that arise within."""
    before = len(request.notes)
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except PermissionError as error:
        raise InputError(f"{path}: permission denied. Check its rights, or close it.") from error
    except MemoryError as error:
        raise InputError(
            f"{path}: it does not fit in memory. Store it as netCDF, Zarr or .npy, and set "
            f"{option('stream', True)}."
        ) from error
    except Warning:
        raise
    except Exception as error:
        if "plugin" in str(error):
            raise InputError(
                f"{path}: its compression needs an HDF5 plugin. Save it with zlib, or with none."
            ) from error
        # Each library has its own errors for a damaged file, from KeyError to zlib.error.
        raise InputError(
            f"{path}: it cannot be read ({type(error).__name__}: {str(error)[:200]}). If it is "
            "cut off or damaged, fetch or export it again."
        ) from error
    request.notes[before:] = [f"{path}: {note}" for note in request.notes[before:]]


def _open(path: Path, request: Request, files: ExitStack) -> Any:
    kind = identify(path)
    if kind in PACKED:
        with tempfile.TemporaryDirectory() as folder, ExitStack() as inner:
            content = unpack(path, kind, Path(folder))
            if identify(content) in PACKED:
                raise InputError("it is an archive within an archive. Unpack it first.")
            part = _open(content, replace(request, stream=False), inner)
            return part.load() if _form(part) == "a labelled array" else part
    if kind == "hdf5" and has_dimensions(path):
        kind = "netcdf"
    if request.sheet is not None and kind != "xlsx":
        raise InputError(f"it is not a workbook, so leave out {option('sheet')}.")
    module, name = _READERS[kind]
    reader = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    part = reader(path, request, files) if name.startswith("open") else reader(path, request)
    if not math.prod(part.shape) or not part.shape:
        raise InputError(f"its data has the shape {part.shape}, so no series. Export it again.")
    return part


def _form(part: Any) -> str:
    if hasattr(part, "dims"):
        return "a labelled array"
    return "a table" if hasattr(part, "columns") else "an array"


def _refuse_unused(form: str, request: Request) -> None:
    """An option that would change the data must not be passed over in silence."""
    unused = {
        "a table": ["select"],
        "an array": ["select", "series", "drop", "time", "timezone"],
        "a labelled array": ["series", "drop", "timezone"],
    }
    for keyword in unused[form]:
        if getattr(request, keyword):
            raise InputError(f"The input is {form}, to which {option(keyword)} does not apply.")
    if request.missing_words and form != "a table":
        raise InputError(
            f"The input is {form} of numbers, so {option('missing')} takes numbers, not "
            f"{request.missing_words[0]!r}."
        )


def _frame(parts: list[Any], paths: Sequence[Path], request: Request) -> Any:
    frame = parts[0] if len(parts) == 1 else _join.join_frames(parts, paths, request)
    if request.missing_numbers:
        values = frame.to_numpy()
        # A typed file may have held the sentinel in float32.
        rounded = [
            float(np.float32(n)) for n in request.missing_numbers if 0 < abs(n) < 3e38 and n % 1
        ]
        masked = mask(values, [*request.missing_numbers, *rounded])
        frame = type(frame)(masked, index=frame.index, columns=frame.columns, copy=False)
    warn_of_undeclared(frame.to_numpy(), request)
    return frame


def _array(parts: list[Any], paths: Sequence[Path], request: Request) -> Any:
    time_axis = -1 if request.time_axis is None else request.time_axis
    stream = _chunks.streams(request.stream, sum(part.nbytes for part in parts))
    for i, (part, path) in enumerate(zip(parts, paths, strict=True)):
        if not isinstance(part, np.ndarray):
            with _blamed(path, request):
                lengths = _chunks.plan(
                    part.shape, part.chunks, part.dtype.itemsize, time_axis % part.ndim
                )
                parts[i] = (
                    _chunks.dask_array().from_zarr(part, chunks=lengths) if stream else part[...]
                )
    array = parts[0] if len(parts) == 1 else _join.join_arrays(parts, paths, request)
    if request.missing_numbers and isinstance(array, np.memmap):
        array = _chunks.lazy(array, time_axis)
    array = mask(array, request.missing_numbers)
    warn_of_undeclared(array, request)
    return array


def _grid(parts: list[Any], paths: Sequence[Path], request: Request) -> Any:
    from tvar_jax._read._cf_time import time_dimension
    from tvar_jax._read._gridded import warn_of_invalid

    stream = _chunks.streams(request.stream, sum(part.nbytes for part in parts))
    time = "time" if request.time else time_dimension(parts[0], request)
    n_times = sum(part.sizes.get(time, 1) for part in parts)
    chunks = _grid_chunks(parts[0], time, n_times, len(parts)) if stream else {}
    for i, (part, path) in enumerate(zip(parts, paths, strict=True)):
        with _blamed(path, request):
            if stream:
                _chunks.dask_array()
                part = part.chunk({name: n for name, n in chunks.items() if name in part.dims})
            else:
                part = part.load()
            # Packed values come back a rounding away from the number that was meant.
            tolerance = abs(float(part.encoding.get("scale_factor", 0))) / 4
            parts[i] = part.copy(data=mask(part.data, request.missing_numbers, tolerance))
            if not stream:
                warn_of_invalid(parts[i], request)
    array = parts[0] if len(parts) == 1 else _join.join_grids(parts, paths, request)
    if not stream:
        warn_of_undeclared(array.data, request)
    elif len(parts) > 1 and chunks.get(time) == n_times:
        array = array.chunk({time: -1})
    # The file's packing no longer describes these values, and would spoil them on saving.
    array.encoding = {}
    return array


def _grid_chunks(first: Any, time: Any, n_times: int, n_files: int) -> dict[Any, int]:
    stored = first.encoding.get("preferred_chunks", {})
    # Cutting hundreds of files by space would open each of them for every chunk.
    by_space = time in first.dims and n_files <= 64
    shape = [n_times if name == time and by_space else size for name, size in first.sizes.items()]
    units = [stored.get(name, 1) for name in first.dims]
    axis = first.dims.index(time) if by_space else None
    return dict(
        zip(first.dims, _chunks.plan(shape, units, first.dtype.itemsize, axis), strict=True)
    )
