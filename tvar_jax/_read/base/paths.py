"""Find the files, and tell each one's format from its content."""

import glob
import os
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tvar_jax._read.base.packed import members
from tvar_jax._support import InputError, naming

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    rb"\x93NUMPY": "npy",
    rb"CDF[\x01\x02\x05]": "netcdf",
    rb"MATLAB 7\.3 MAT": "mat73",
    rb"MATLAB 5\.0 MAT": "mat",
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"GRIB(?s:...)[\x01\x02]": "grib",
    rb"# vtk DataFile|(?s:(\xef\xbb\xbf)?\s*(<[?!].*)?<VTKFile)": "vtk",
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY": "bzip2",
    rb"\xfd7zXZ": "xz",
}
_FOREIGN = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never loaded",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Office file (save it as a plain .xlsx)",
    rb"0 {7}[ -~]{160}\d\d\.\d\d\.|\xffBIOSEMI": "an EDF or BDF recording, which is not read",
    rb"#!TDV|#!SZPLT": "a binary Tecplot file (write it as ASCII)",
    rb"RIFF(?s:....)WAVE|fLaC": "a sound file",
    rb"TDSm": "a TDMS file",
    rb"SIMPLE  = ": "a FITS file",
    rb"(?s:.{,900})FoamFile\s*\{": "an OpenFOAM field (foamToVTK converts a case)",
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "an image",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"ARROW1\x00": "a Feather file",
    rb"SQLite format": "an SQLite database",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, as a failed download leaves",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer (git lfs pull fetches the data)",
}
_BINARY_SUFFIXES = {".npy", ".npz", ".nc", ".nc4", ".h5", ".hdf5", ".xlsx", ".parquet"}
_FORMATS = (
    "The formats read are CSV and other text, spreadsheets, Parquet, .npy, .npz, .mat, HDF5, "
    "netCDF, GRIB, Zarr and VTK."
)
_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin"}


def expand(paths: Any, notes: list[str] | None = None) -> list[Path]:
    """The files that a path, a folder, a pattern or a list of them names, each in natural order."""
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
        for match in map(Path, matches):
            is_folder = match.is_dir() and not (_is_zarr(match) or _is_partitioned(match))
            found += _inside(match, [] if notes is None else notes) if is_folder else [match]
    if not found:
        raise InputError("The list of files is empty. Give at least one path.")
    if len({path.resolve() for path in found}) < len(found):
        raise InputError("The same file is named twice. Name each file once.")
    return found


def _is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))


def _is_partitioned(folder: Path) -> bool:
    """Whether it is one Parquet table, in folders such as year=2020."""
    return any(folder.glob("*=*/**/*.parq*"))


def _family(path: Path) -> str:
    """A file's name without its numbers."""
    return re.sub(r"\d+(\.\d+)?(e[-+]\d+)?", "#", path.name)


def families(paths: Sequence[Path]) -> list[list[Path]]:
    """The files in equal runs such as u_1, u_2 and v_1, v_2, if they fall so; else all in one."""
    runs: dict[str, list[Path]] = {}
    for path in paths:
        runs.setdefault(_family(path), []).append(path)
    sizes = set(map(len, runs.values()))
    return list(runs.values()) if min(sizes) >= max(2, max(sizes) * 3 / 4) else [list(paths)]


def _inside(folder: Path, notes: list[str]) -> list[Path]:
    """A folder's files of the commonest type, less any that stand outside a numbered run."""
    names = sorted((p.name for p in folder.iterdir() if p.name[0] not in ".~"), key=_natural)
    files = [path for name in names if (path := folder / name).is_file() or _is_zarr(path)]
    if not files:
        raise InputError(
            f"{folder} is a folder with no files. If they lie deeper, name them with a pattern "
            f"such as '{folder / '*' / '*.csv'}'."
        )
    # The suffix of p_0.25 is part of its number.
    types = {path: Path(_family(path)).suffix for path in files}
    usual = Counter(types.values()).most_common(1)[0][0]
    alike = [path for path in files if types[path] == usual]
    sizes = Counter(map(_family, alike))
    least = 1 if max(sizes.values()) < 3 else 2
    chosen = [path for path in alike if sizes[_family(path)] >= least]
    if left := sorted(set(files) - set(chosen)):
        notes.append(
            f"{folder}: files unlike the others were left out: {naming(p.name for p in left)}."
        )
    return chosen


def _natural(name: str) -> list[Any]:
    """A key that puts part_2 before part_10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def identify(path: Path) -> str:
    """The name of a file's format."""
    if path.is_dir():
        return "zarr" if _is_zarr(path) else "parquet"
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
    if head.startswith(b"\xd0\xcf\x11\xe0") and "Workbook".encode("utf-16-le") in path.read_bytes():
        return "workbook"
    for pattern, description in _FOREIGN.items():
        if re.match(pattern, head):
            raise InputError(f"it is {description}. {_FORMATS}")
    if suffix in _BINARY_SUFFIXES:
        raise InputError(
            f"it does not begin as a {suffix} file does, so it is damaged or misnamed. {_FORMATS}"
        )
    # MATLAB's version 4 has no signature.
    return "mat" if suffix == ".mat" and b"\0" in head else "text"


def _identify_zip(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        names = members(archive)
        if _WORKBOOKS & set(names) or (
            "mimetype" in names and b"spreadsheet" in archive.read("mimetype")
        ):
            return "workbook"
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    if len(names) == 1:
        return "zip"
    raise InputError(
        f"it is a zip archive of {len(names)} files. Unpack it, and name a file or their folder. "
        + _FORMATS
    )
