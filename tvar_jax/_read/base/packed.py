"""Compressed files, and the limit on how much text is read."""

import bz2
import gzip
import lzma
import re
import shutil
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._support import InputError, host_memory

_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
PACKED = (*_OPENERS, "zip")
_PIECE = 2**24  # bytes
_PER_BYTE, _PER_FIELD, _PER_ROW = 3, 24, 200  # bytes of memory that reading text takes


def members(archive: zipfile.ZipFile) -> list[str]:
    """The files in an archive, less those that macOS adds."""
    return [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_Store", name)]


def _memory_to_read(piece: bytes) -> int:
    """About what this part of a file takes while it is read, judged on its beginning."""
    sample = piece[: 2**16]
    if b"\0\0\0\0" in sample or np.count_nonzero(np.frombuffer(sample, np.uint8) < 9) > 2**15:
        return len(piece)
    rows = max(sample.count(b"\n"), sample.count(b"\r"))
    fields = len(re.findall(rb"[,;|\t]| +", sample))
    needed = _PER_BYTE * len(sample) + _PER_FIELD * fields + _PER_ROW * rows
    return needed * len(piece) // len(sample)


def unpack(path: Path, kind: str, folder: Path) -> Path:
    """Decompress a file into a folder, unless its content could not be held."""
    target = folder / f"content{Path(path.stem).suffix}"
    memory, disk, needed = host_memory(), shutil.disk_usage(folder).free, 0
    with ExitStack() as files:
        if kind == "zip":
            archive = files.enter_context(zipfile.ZipFile(path))
            source = files.enter_context(archive.open(members(archive)[0]))
        else:
            source = files.enter_context(_OPENERS[kind](path))
        copy = files.enter_context(target.open("wb"))
        while piece := source.read(_PIECE):
            needed, size = needed + _memory_to_read(piece), copy.tell() + len(piece)
            if needed > memory or size > disk:
                room, place = (disk, "disk") if size > disk else (memory, "memory")
                raise InputError(
                    f"it unpacks to over {size / 1e6:,.0f} MB, which is the limit that the "
                    f"{room / 1e9:,.1f} GB of free {place} set for such content. Read a part of "
                    "it, or store it uncompressed as netCDF, Zarr or .npy, which are streamed."
                )
            copy.write(piece)
    return target
