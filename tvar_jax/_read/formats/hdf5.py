"""HDF5 files, those of pandas included, read without PyTables, which unpickles attributes."""

from __future__ import annotations

import contextlib
import datetime
import pickletools
import re
import zoneinfo
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._read.base import Request, choose, unpacked
from tvar_jax._read.formats.arrays import Entry, pick
from tvar_jax._read.formats.gridded import named_array
from tvar_jax._read.tables import from_typed
from tvar_jax._support import InputError, pd, require, xr


def has_dimensions(path: Path) -> bool:
    """Whether datasets have a scale along each axis, which makes the file netCDF in effect."""
    h5py, scales = require("h5py", "hdf5", "Reading HDF5"), []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, node: scales.extend(node.attrs.get("DIMENSION_LIST", ())))
    return bool(scales) and all(map(len, scales))


def read_hdf5(path: Path, request: Request) -> Any:
    """One dataset of an HDF5 file, or one table that pandas stored there."""
    h5py = require("h5py", "hdf5", "Reading HDF5")
    entries, frames = {}, {}

    def visit(name: str, node: Any) -> None:
        if "pandas_type" in node.attrs:
            frames[name] = node
        elif isinstance(node, h5py.Dataset) and (node.shape or request.snapshots):
            text = h5py.check_string_dtype(node.dtype)
            entries[name] = Entry(
                node.shape, np.dtype(str) if text else node.dtype, partial(load, node)
            )

    def load(node: Any) -> Any:
        if h5py.check_string_dtype(node.dtype):
            return node.asstr()[()].astype(str)
        told = request.snapshots or request.time_axis is not None or {*request.time} & {*entries}
        values = node[...]
        named = None if told or node.ndim < 2 else _by_labels(node, values, request)
        return unpacked(values, node.attrs, request) if named is None else named

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        if not frames:
            return pick(entries, request)

        # In a file of one table, variable= is free to name a column of values.
        keyed = len(frames) > 1 or (request.variable or "").strip("/") in frames
        keyed &= request.table is None
        wanted = request.variable if keyed else request.table and str(request.table)
        name = choose("variable" if keyed else "table", wanted or None, list(frames), list(frames))
        frame = _pandas_frame(frames[name])
    return from_typed(frame, request.without_variables() if keyed else request)


def _by_labels(node: Any, values: np.ndarray, request: Request) -> Any:
    """A dataset's `values` on the labels or scales of its axes, or None if those name no time."""
    dims = [
        dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else f"dim_{axis}")
        for axis, dim in enumerate(node.dims)
    ]
    if not {*node.attrs} & {"DIMENSION_LABELS", "DIMENSION_LIST"} or len(set(dims)) < len(dims):
        return None

    def variable(own: Any, names: list[str], held: np.ndarray) -> xr.Variable:
        attributes = {
            key: _attribute(own, key) if isinstance(value, bytes) else value
            for key, value in own.attrs.items()
            if not re.fullmatch("DIMENSION_.*|REFERENCE_LIST|CLASS|NAME", key)
        }
        return xr.Variable(names, held, attributes)

    scales = [dim[0] if len(dim) else node.parent.get(dim.label or ".") for dim in node.dims]
    coords = {
        dim: variable(scale, [dim], scale[...])
        for dim, scale, size in zip(dims, scales, node.shape, strict=True)
        if getattr(scale, "shape", None) == (size,)
    }
    return named_array(
        node.name.rpartition("/")[2], variable(node, dims, values), request, **coords
    )


def _attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _pandas_frame(group: Any) -> Any:
    """A DataFrame in pandas' default 'fixed' layout: two axes, and blocks of columns."""
    refusal = InputError(
        "pandas stored this table with pickled parts, and nothing is unpickled, since that can run "
        "code. If you trust the file, convert it to Parquet. In Python, use "
        "pd.read_hdf(path).to_parquet('data.parquet')."
    )

    def values(name: str) -> Any:
        if name not in group or group[name].dtype.hasobject:
            raise refusal
        node = group[name]
        array, kind = node[()], _attribute(node, "kind") + _attribute(node, "value_type")
        if array.dtype.kind == "S":
            return np.strings.decode(array, "utf-8")
        if timed := re.match(r"(datetime64|timedelta64)(\[\w+\])?", kind):
            array = array.astype(timed[1] + (timed[2] or "[ns]"))
            if (zone := _attribute(node, "tz")) not in ("", "N."):
                return pd.DatetimeIndex(array.ravel(), tz="UTC").tz_convert(_zone(zone))
        elif (
            kind not in ("", "integer", "float", "bool")
            or "Period" in _attribute(node, "index_class").title()
        ):
            raise refusal
        return array

    if _attribute(group, "pandas_type") != "frame":
        raise refusal
    columns: dict[Any, Any] = {}
    for block in range(int(group.attrs["nblocks"])):
        held = values(f"block{block}_values")
        # A column with a time zone is a block by itself.
        parts = [held] if isinstance(held, pd.Index) else held.T
        columns |= dict(zip(values(f"block{block}_items"), parts, strict=True))
    return pd.DataFrame({name: columns[name] for name in values("axis0")}, index=values("axis1"))


def _zone(stored: str) -> Any:
    """The time zone that pandas stored as its name, or as a pickle, which is only looked at."""
    words: list[Any] = [stored]
    with contextlib.suppress(ValueError):
        words = [argument for _, argument, _ in pickletools.genops(stored.encode())]
    names = zoneinfo.available_timezones()
    for word in (re.sub(r".*(dateutil|zoneinfo)/", "", w) for w in words if isinstance(w, str)):
        if word in names:
            return word
    numbers = [int(n) for n in re.findall(r"(?m)I(-?\d+)$", stored)]
    if "timedelta" in stored and len(numbers) >= 2:
        return datetime.timezone(datetime.timedelta(*numbers[:2]))
    if "FixedOffset" in stored and numbers:
        return datetime.timezone(datetime.timedelta(minutes=numbers[0]))
    return "UTC"
