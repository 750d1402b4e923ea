"""Zarr stores, with xarray's dimensions or without."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

from tvar_jax._errors import InputError, require
from tvar_jax._read._gridded import RAW, variable_of
from tvar_jax._read._request import Request, choose, listing


def open_zarr(path: Path, request: Request, files: ExitStack) -> Any:
    """A variable of a Zarr store, or the store itself if it is one bare array."""
    zarr = require("zarr", "dask", "Reading Zarr")
    _refuse_pickles(path)
    store = zarr.open(path.resolve(), mode="r")
    if isinstance(store, zarr.Array):
        return store
    members = dict(store.arrays())
    if not members and (groups := sorted(store.group_keys())):
        raise InputError(
            f"its data is in the groups {listing(groups)}. Name one, as in {path / groups[0]}."
        )
    if not any(
        "_ARRAY_DIMENSIONS" in array.attrs or getattr(array.metadata, "dimension_names", None)
        for array in members.values()
    ):
        likely = [name for name, array in members.items() if array.ndim > 1]
        return members[choose("variable", request.variable, sorted(members), sorted(likely))]
    dataset = xr.open_dataset(path.resolve(), engine="zarr", consolidated=False, **RAW)
    return variable_of({"/": files.enter_context(dataset)}, request)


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
