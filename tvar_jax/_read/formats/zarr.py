"""Zarr stores, with xarray's dimensions or without."""

from __future__ import annotations

import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from tvar_jax._read.base import Request, choose, dask_array
from tvar_jax._read.formats.gridded import RAW, named_array, variable_of
from tvar_jax._support import InputError, naming, require, xr


def open_zarr(path: Path, request: Request, files: ExitStack) -> Any:
    """A variable of a Zarr store, or the store itself if it is one bare array."""
    zarr = require("zarr", "dask", "Reading Zarr")
    _refuse_pickles(path)
    store = zarr.open(path.resolve(), mode="r")
    if isinstance(store, zarr.Array):
        group = path.resolve().parent
        if _has_dimensions(store) and (
            (group / ".zgroup").exists() or (group / "zarr.json").exists()
        ):
            return open_zarr(group, replace(request, variables=(path.resolve().name,)), files)
        if not _has_dimensions(store) or request.time_axis is not None:
            return store
        attributes = zarr_attributes(store)
        names = attributes.pop("_ARRAY_DIMENSIONS", None) or store.metadata.dimension_names
        dims = [name or f"dim_{axis}" for axis, name in enumerate(names)]
        chunks = {"preferred_chunks": dict(zip(dims, store.chunks, strict=True))}
        variable = xr.Variable(dims, dask_array().from_zarr(store), attributes, chunks)
        named = named_array("values" if path.stem in dims else path.stem, variable, request)
        return store if named is None else named
    members = dict(store.arrays())
    if not members and (groups := sorted(store.group_keys())):
        raise InputError(
            f"its data is in the groups {naming(groups)}. Name one, as in {path / groups[0]}."
        )
    if not any(map(_has_dimensions, members.values())):
        likely = [name for name, array in members.items() if array.ndim > 1]
        return members[choose("variable", request.variable, sorted(members), sorted(likely))]
    dataset = xr.open_dataset(path.resolve(), engine="zarr", consolidated=False, **RAW)
    for name, variable in dataset.variables.items():
        if "_FillValue" not in members[name].attrs:
            if (fill := zarr_attributes(members[name]).get("_FillValue")) is not None:
                variable.attrs["_FillValue"] = fill
            elif variable.attrs.get("_FillValue") == 0:
                del variable.attrs["_FillValue"]
    return variable_of({"/": files.enter_context(dataset)}, request)


def zarr_attributes(array: Any) -> dict[str, Any]:
    """An array's attributes, with what its unwritten chunks hold as `_FillValue` if that is a gap.

    Zero is Zarr's default, and one is what `zarr.ones` leaves. But packed data in format 2 has no
    other place for its fill value.
    """
    attributes, fill = dict(array.attrs), array.fill_value
    packed = array.metadata.zarr_format == 2 and {"scale_factor", "add_offset"} & attributes.keys()
    if array.dtype.kind in "iuf" and fill is not None and (packed or fill not in (0, 1)):
        attributes.setdefault("_FillValue", fill)
    return attributes


def _has_dimensions(array: Any) -> bool:
    return "_ARRAY_DIMENSIONS" in array.attrs or bool(
        getattr(array.metadata, "dimension_names", ())
    )


def _refuse_pickles(path: Path) -> None:
    """A store's metadata may name a codec that unpickles each chunk."""

    def inspect(entry: dict[str, Any]) -> dict[str, Any]:
        if any(entry.get(key) in ("pickle", "numcodecs.pickle") for key in ("id", "name")):
            raise InputError(
                "the store has pickled chunks, and nothing is unpickled, since that can run code. "
                "Write it again with numbers and fixed-width text only."
            )
        return entry

    for folder in (path, *filter(Path.is_dir, path.iterdir())):
        for name in (".zarray", ".zmetadata", "zarr.json"):
            if (folder / name).is_file():
                json.loads((folder / name).read_bytes(), object_hook=inspect)
