"""Files of bare arrays: .npy, .npz, MATLAB and HDF5."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from tvar_jax._read.base import Frame, Request, choose, option, streams
from tvar_jax._read.tables import TEXT, Column, from_typed, parse_times
from tvar_jax._support import InputError, naming, pd, require, xr

_TIME_NAME = re.compile(r"(.*[/.])?(t|times?|dates?|timestamps?)", re.IGNORECASE)


class Entry(NamedTuple):
    """An array in a file, not yet loaded."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], Any]


def _check(dtype: np.dtype, what: str) -> None:
    if dtype.hasobject:
        raise InputError(
            f"{what} holds Python objects, and loading them would mean unpickling, which can run "
            "code. Save a numeric array instead. In Python, use np.save(path, array.astype(float))."
        )
    if dtype.kind not in "biuf" and not dtype.names:
        raise InputError(f"{what} holds {dtype.name} values. Save an array of real numbers.")


def _records(array: np.ndarray, request: Request) -> Any:
    """An array with named fields is a table."""
    if not array.dtype.names:
        return array
    if array.ndim != 1 or set(array.dtype.names) == {"real", "imag"}:
        raise InputError("it holds complex numbers or records. Save an array of real numbers.")

    fields = {name: array[name] for name in array.dtype.names}
    texts = {name: np.strings.decode(v) for name, v in fields.items() if v.dtype.kind == "S"}
    return from_typed(pd.DataFrame(fields | texts), request)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    return shape, dtype


def read_npy(path: Path, request: Request) -> Any:
    """A .npy file, memory-mapped if it is large."""
    with path.open("rb") as file:
        shape, dtype = _npy_header(file)
        present = path.stat().st_size - file.tell()
    _check(dtype, "it")
    size = int(np.prod(shape, dtype=object)) * dtype.itemsize
    if present < size:
        raise InputError(f"it is cut off, with {present} of {size} bytes of data. Fetch it again.")
    mapped = size and streams(request.stream, size)
    return _records(np.load(path, mmap_mode="r" if mapped else None, allow_pickle=False), request)


def pick(entries: Mapping[str, Entry], request: Request) -> Any:
    """Load the array that was asked for, or the only one with two or more real axes."""
    if request.snapshots:
        return [_frame(entries)]
    axes = {name: sum(n > 1 for n in entry.shape) for name, entry in entries.items()}
    numeric = [name for name, entry in entries.items() if entry.dtype.kind in "biufcV"]
    likely = [name for name in numeric if axes[name] > 1 or entries[name].dtype.names]
    # Arrays of objects come last, so that the refusal can say why they are not loaded.
    likely = likely or [name for name in entries if axes[name] > 1]
    likely = likely or [name for name in numeric if axes[name]] or list(entries)
    name = choose("variable", request.variable, list(entries), likely)
    _check(entries[name].dtype, f"variable {name!r}")
    array = _records(entries[name].load(), request)
    if not isinstance(array, np.ndarray):
        return array

    vectors = {other: max(entries[other].shape) for other in entries if axes[other] == 1}
    if request.time not in ((), ("none",)):
        time = choose("variable", request.time[0], list(vectors), [])
        return _with_times(array, np.ravel(_load_times(entries[time], time)), name, request)
    for other, length in vectors.items():
        elsewhere = length in array.shape[:-1] and length != array.shape[-1]
        if _TIME_NAME.fullmatch(other) and elsewhere and request.time_axis is None:
            request.notes.append(
                f"{other!r} has {length} values, so time may not be the last axis of {name!r} "
                f"{array.shape}. Set {option('time', other)} to use them as its times."
            )
    return array


def _frame(entries: Mapping[str, Entry]) -> Frame:
    """All the arrays of a snapshot. A single number may be its time."""
    arrays = {n: np.squeeze(e.load()) for n, e in entries.items() if e.dtype.kind in "biuf"}
    times = [float(a) for name, a in arrays.items() if not a.ndim and _TIME_NAME.fullmatch(name)]
    fields = {re.sub(r".*[/.](?=[xyzXYZ]$)", "", n): a for n, a in arrays.items() if a.size > 1}
    return Frame(fields, times[0] if times else None)


def _load_times(entry: Entry, name: str) -> np.ndarray:
    if entry.dtype.hasobject:
        _check(entry.dtype, f"variable {name!r}")
    return entry.load()


def _with_times(array: np.ndarray, times: np.ndarray, name: str, request: Request) -> Any:

    axes = [axis for axis, length in enumerate(array.shape) if length == len(times)]
    if request.time_axis is not None:
        axes = [axis for axis in axes if axis == request.time_axis % array.ndim]
    if len(axes) != 1:
        raise InputError(
            f"the {len(times)} times of {naming(request.time)} fit {len(axes)} axes of {name!r} "
            f"{array.shape}. Check {option('time')} and {option('time_axis')}."
        )
    index: Any = times
    if times.dtype.kind in "SU":
        cells = times.astype(str).astype(TEXT)
        index = parse_times(Column(request.time[0], 1, cells, np.arange(len(cells)) + 1), request)
    dims = ["time" if axis == axes[0] else f"dim_{axis}" for axis in range(array.ndim)]
    return xr.DataArray(array, dims=dims, coords={"time": index}, name=name)


def read_npz(path: Path, request: Request) -> Any:
    """One array of a .npz file."""
    entries = {}
    with zipfile.ZipFile(path) as archive:

        def load(member: str) -> Callable[[], np.ndarray]:
            return lambda: np.lib.format.read_array(archive.open(member), allow_pickle=False)

        for member in filter(lambda name: name.endswith(".npy"), archive.namelist()):
            with archive.open(member) as file:
                entries[member.removesuffix(".npy")] = Entry(*_npy_header(file), load(member))
        return pick(entries, request)


def read_mat(path: Path, request: Request) -> Any:
    """One array of a MATLAB file up to version 7. A struct's fields are named 'struct.field'."""
    import scipy.io
    import scipy.sparse

    entries = {}

    def visit(name: str, value: Any) -> None:
        if isinstance(value, scipy.io.matlab.MatlabOpaque) or not hasattr(value, "dtype"):
            return  # A datetime, string or table, whose content only MATLAB can read.
        if scipy.sparse.issparse(value):
            entries[name] = Entry(value.shape, value.dtype, value.toarray)
        elif value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                visit(f"{name}.{field}", value.flat[0][field])
        elif not value.dtype.hasobject:
            entries[name] = Entry(value.shape, value.dtype, lambda: value)

    with path.open("rb") as file, warnings.catch_warnings():
        # Each of those is named None.
        warnings.filterwarnings("ignore", 'Duplicate variable name "None"')
        for name, value in scipy.io.loadmat(file).items():
            if not name.startswith("__"):
                visit(name, value)
    if not entries:
        raise InputError(
            "it holds no numeric array, only cells, tables or objects. In MATLAB, convert the "
            "data with table2array or cell2mat and save it again."
        )
    return pick(entries, request)


def read_mat73(path: Path, request: Request) -> Any:
    """One array of a MATLAB 7.3 file, with the shape that it has in MATLAB."""
    h5py = require("h5py", "hdf5", "Reading a MATLAB 7.3 file")
    entries = {}

    def visit(name: str, node: Any) -> None:
        kind = np.bytes_(node.attrs.get("MATLAB_class", b""))
        if "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            entries[name.replace("/", ".")] = Entry(
                shape, np.dtype(float), lambda: dense(node, shape)
            )
        elif (
            isinstance(node, h5py.Dataset)
            and re.fullmatch(rb"double|single|u?int\d+|logical", kind)
            and not name.startswith("#")
            and "MATLAB_empty" not in node.attrs
        ):
            # MATLAB stores columns first, so HDF5 sees the axes in reverse.
            entries[name.replace("/", ".")] = Entry(
                node.shape[::-1], node.dtype, lambda: node[()].T
            )

    def dense(node: Any, shape: tuple[int, int]) -> np.ndarray:
        import scipy.sparse

        parts = tuple(node[part][()] for part in ("data", "ir", "jc"))
        return scipy.sparse.csc_array(parts, shape=shape).toarray()

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        return pick(entries, request)
