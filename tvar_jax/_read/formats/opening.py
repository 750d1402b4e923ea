"""Send one file to the reader of its format."""

import math
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from tvar_jax._read.base import PACKED, Request, identify, option, unpack
from tvar_jax._read.formats.arrays import read_mat, read_mat73, read_npy, read_npz
from tvar_jax._read.formats.gridded import open_grib, open_netcdf
from tvar_jax._read.formats.hdf5 import has_dimensions, read_hdf5
from tvar_jax._read.formats.vtk import read_vtk
from tvar_jax._read.formats.zarr import open_zarr
from tvar_jax._read.tables import read_parquet, read_text, read_workbook
from tvar_jax._support import InputError

_READERS: dict[str, Callable[[Path, Request], Any]] = {
    "text": read_text,
    "workbook": read_workbook,
    "parquet": read_parquet,
    "npy": read_npy,
    "npz": read_npz,
    "mat": read_mat,
    "mat73": read_mat73,
    "hdf5": read_hdf5,
    "vtk": read_vtk,
}
# These leave the values in the file, to be loaded or streamed later.
_OPENERS = {"netcdf": open_netcdf, "grib": open_grib, "zarr": open_zarr}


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
    part = (
        _OPENERS[kind](path, request, files) if kind in _OPENERS else _READERS[kind](path, request)
    )
    if not isinstance(part, list) and not (part.shape and math.prod(part.shape)):
        raise InputError(f"its data has the shape {part.shape}, so no series. Export it again.")
    return part
