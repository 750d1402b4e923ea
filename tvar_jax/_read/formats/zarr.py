"""Zarr stores, with xarray's dimensions or without."""

from __future__ import annotations

import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from tvar_jax._read.base import Request, choose
from tvar_jax._read.formats.gridded import RAW, variable_of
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
        return store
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
        # Format 2 has one field for what unwritten chunks hold and for what marks a gap. Zero is
        # Zarr's default there, and says nothing of gaps.
        if variable.attrs.get("_FillValue") == 0 and "_FillValue" not in members[name].attrs:
            del variable.attrs["_FillValue"]
    return variable_of({"/": files.enter_context(dataset)}, request)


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
