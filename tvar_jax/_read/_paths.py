"""Find the files, and tell each one's format from its content."""

import bz2
import glob
import gzip
import lzma
import os
import re
import shutil
import zipfile
from pathlib import Path
from typing import Any

from tvar_jax._errors import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    rb"\x93NUMPY": "npy",
    rb"CDF[\x01\x02\x05]": "netcdf",
    rb"MATLAB 7\.3 MAT": "mat73",
    rb"MATLAB 5\.0 MAT": "mat",
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY": "bzip2",
    rb"\xfd7zXZ": "xz",
}
_FOREIGN = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never loaded",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Office file (save it as a plain .xlsx)",
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "an image",
    rb"GRIB[\x00-\x1f\xff]": "a GRIB file",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"ARROW1\x00": "a Feather file",
    rb"SQLite format": "an SQLite database",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, as a failed download leaves",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer (git lfs pull fetches the data)",
}
_BINARY_SUFFIXES = {".npy", ".npz", ".nc", ".nc4", ".h5", ".hdf5", ".xlsx", ".parquet"}
_FORMATS = "The formats read are CSV, .xlsx, Parquet, .npy, .npz, .mat, HDF5, netCDF and Zarr."
_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
PACKED = (*_OPENERS, "zip")


def expand(paths: Any) -> list[Path]:
    """The files that a path, a pattern or a list of them names. Matches are in natural order."""
    if isinstance(paths, str | os.PathLike) or not hasattr(paths, "__iter__"):
        paths = [paths]
    found: list[Path] = []
    for given in [paths] if hasattr(paths, "read") or hasattr(paths, "shape") else paths:
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"read takes the path of a file, not a {type(given).__name__}.")
        name = os.path.expanduser(given)
        if "://" in name:
            raise InputError(f"{name} is an address. Download the file and give its path.")
        matches = [name] if os.path.exists(name) else sorted(glob.glob(name), key=_natural)
        if not matches:
            raise InputError(f"{name}: no such file. Check the path.")
        found += map(Path, matches)
    if not found:
        raise InputError("The list of files is empty. Give at least one path.")
    if len({path.resolve() for path in found}) < len(found):
        raise InputError("The same file is named twice. Name each file once.")
    return found


def _natural(name: str) -> list[Any]:
    """A key that puts part_2 before part_10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def identify(path: Path) -> str:
    """The name of a file's format."""
    if path.is_dir():
        if any((path / name).exists() for name in ("zarr.json", ".zgroup", ".zarray")):
            return "zarr"
        raise InputError(f"it is a folder. Name a file, or a pattern such as '{path / '*.nc'}'.")
    if not path.is_file():
        raise InputError("it is a pipe or a device. Save the data to a file first.")
    with path.open("rb") as file:
        head = file.read(2056)
    suffix = path.suffix.lower()
    if not head:
        raise InputError("the file is empty. Export or download it again.")
    for pattern, kind in _SIGNATURES.items():
        if re.match(pattern, head):
            return kind
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        return "netcdf" if suffix in (".nc", ".nc4", ".cdf") or b"_NCProp" in head else "hdf5"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _identify_zip(path)
    for pattern, description in _FOREIGN.items():
        if re.match(pattern, head):
            raise InputError(f"it is {description}. {_FORMATS}")
    if suffix in _BINARY_SUFFIXES:
        raise InputError(
            f"it does not begin as a {suffix} file does, so it is damaged or misnamed. {_FORMATS}"
        )
    # MATLAB's version 4 has no signature.
    return "mat" if suffix == ".mat" and b"\0" in head else "text"


def _members(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_Store", name)]


def _identify_zip(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        names = _members(archive)
    if "xl/workbook.xml" in names:
        return "xlsx"
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    if len(names) == 1:
        return "zip"
    raise InputError(
        f"it is a zip archive of {len(names)} files. Unpack it and name the one to read, or if "
        f"it is a spreadsheet save it as .xlsx. {_FORMATS}"
    )


def unpack(path: Path, kind: str, folder: Path) -> Path:
    """Decompress a file into a folder."""
    target = folder / f"content{Path(path.stem).suffix}"
    with target.open("wb") as copy:
        if kind == "zip":
            with zipfile.ZipFile(path) as archive, archive.open(_members(archive)[0]) as source:
                shutil.copyfileobj(source, copy)
        else:
            with _OPENERS[kind](path) as source:
                shutil.copyfileobj(source, copy)
    return target
