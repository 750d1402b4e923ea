"""Send one file to the reader of its format."""

import importlib
import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from tvar_jax._errors import InputError
from tvar_jax._read._hdf5 import has_dimensions
from tvar_jax._read._packed import PACKED, unpack
from tvar_jax._read._paths import identify
from tvar_jax._read._request import Request, option

# Readers are imported on use, so that reading an array loads neither pandas nor xarray.
# Those named open_* leave the values in the file, to be loaded or streamed later.
_READERS = {
    "text": ("_tables._formats", "read_text"),
    "workbook": ("_tables._workbooks", "read_workbook"),
    "parquet": ("_tables._formats", "read_parquet"),
    "npy": ("_arrays", "read_npy"),
    "npz": ("_arrays", "read_npz"),
    "mat": ("_arrays", "read_mat"),
    "mat73": ("_arrays", "read_mat73"),
    "hdf5": ("_hdf5", "read_hdf5"),
    "netcdf": ("_gridded", "open_netcdf"),
    "grib": ("_gridded", "open_grib"),
    "zarr": ("_zarr", "open_zarr"),
    "vtk": ("_vtk", "read_vtk"),
}


@contextmanager
def blamed(path: Path, request: Request) -> Iterator[None]:
    """Put the file's name before the errors and warnings that arise within."""
    before = len(request.notes)
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error.__cause__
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


def open_file(path: Path, request: Request, files: ExitStack) -> Any:
    """A table, an array or a labelled array, whose values can be read until `files` is closed.

    If the request is for snapshots, a file of named columns or arrays gives a list of `Frame`.
    """
    kind = identify(path)
    if kind in PACKED:
        with tempfile.TemporaryDirectory() as folder, ExitStack() as inner:
            content = unpack(path, kind, Path(folder))
            if identify(content) in PACKED:
                raise InputError("it is an archive within an archive. Unpack it first.")
            part = open_file(content, replace(request, stream=False), inner)
            return part.load() if hasattr(part, "dims") else part
    if kind == "hdf5" and has_dimensions(path):
        kind = "netcdf"
    if request.sheet is not None and kind != "workbook":
        raise InputError(f"it is not a workbook, so leave out {option('sheet')}.")
    if request.table is not None and kind not in ("text", "workbook", "hdf5"):
        raise InputError(f"it is not a file of tables, so leave out {option('table')}.")
    module, name = _READERS[kind]
    reader = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    part = reader(path, request, files) if name.startswith("open") else reader(path, request)
    if not isinstance(part, list) and not (part.shape and math.prod(part.shape)):
        raise InputError(f"its data has the shape {part.shape}, so no series. Export it again.")
    return part
