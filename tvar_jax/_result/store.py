"""The saved form of a fit: one .npz of plain arrays, named ``group.name``."""

import math
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._labels import Layout, layout_from_arrays, layout_to_arrays
from tvar_jax._result import earlier_formats, schema
from tvar_jax._result.state import State
from tvar_jax._support import InputError, host_memory, replacing, require_memory

FORMAT_VERSION = schema.VERSION
_FORMAT = "tvar_jax.Fit"
_DAMAGE = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, ValueError, RuntimeError)


def write(state: State, layout: Layout, path: str | os.PathLike[str]) -> None:
    """Write to exactly ``path``, which holds the old file or the new one at every moment."""
    arrays: dict[str, Any] = {"format": _FORMAT, "format_version": FORMAT_VERSION}
    arrays |= schema.to_arrays(state)
    arrays |= {f"layout.{name}": value for name, value in layout_to_arrays(layout).items()}
    if state.earlier:
        arrays = state.earlier.arrays
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def _arrays(path: Path) -> dict[str, np.ndarray]:
    """The file's arrays, if it is a fit of a version that can be read."""
    foreign = InputError(
        f"{path} is not a saved fit. Give a file written by Fit.save or by tvar-jax fit. "
        "In Python, tv.read reads data."
    )
    with path.open("rb") as file:
        if file.read(2) not in (b"PK", b"P", b""):
            raise foreign
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            if "format" not in stored:
                raise foreign
            _check_sizes(zipfile.ZipFile(file))
            if str(stored["format"]) != _FORMAT:
                raise foreign
            version = int(stored["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this tvar_jax reads versions up to "
                    f"{FORMAT_VERSION}. Upgrade tvar_jax to open it."
                )
            return dict(stored)


def _check_sizes(archive: zipfile.ZipFile) -> None:
    """Refuse an array that claims more than the file holds, before room is made for it."""
    for member in archive.infolist():
        with archive.open(member) as file:
            npy = np.lib.format
            first = npy.read_magic(file) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
                file
            )
        if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
            raise ValueError(f"{member.filename} claims the shape {shape}, and holds less")
    needed = sum(member.file_size for member in archive.infolist())
    require_memory(
        needed, host_memory(), "Opening this fit", "If it is no such size, it is damaged."
    )


def _assemble(arrays: dict[str, np.ndarray]) -> tuple[State, Layout]:
    named = ((key.partition("."), value) for key, value in arrays.items())
    layout = layout_from_arrays(
        {name: value for (group, _, name), value in named if group == "layout"}
    )
    if (version := int(arrays["format_version"])) < FORMAT_VERSION:
        return earlier_formats.opened(arrays, version, layout), layout
    return schema.from_arrays(arrays, layout.n_series, layout.n_times), layout


def read(path: str | os.PathLike[str]) -> tuple[State, Layout]:
    """The inverse of ``write``."""
    path = Path(path).expanduser()
    try:
        return _assemble(_arrays(path))
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Give the path of a saved fit.npz."
        ) from error
    except (*_DAMAGE, KeyError, TypeError, IndexError, AttributeError, MemoryError) as error:
        raise InputError(
            f"{path} is truncated or damaged ({type(error).__name__}: {error}). "
            "Copy it again from its source, or repeat the fit."
        ) from error
