"""The vorticity behind a cylinder at Re = 100: simulated here, or read from the paper's file."""

import hashlib
import os
from pathlib import Path

import numpy as np
import scipy.io
import xarray as xr

from tvar_jax._support import InputError, replacing, warn
from tvar_jax.datasets import _files, _navier_stokes

_SHAPE = (199, 449)
_SNAPSHOTS = 150
_SPLICE = 50
_ORIGINAL = "wake/CYLINDER_ALL.mat"
_ORIGINAL_INTERVAL = 0.2
_SIMULATED = {
    "source": "simulated: Navier–Stokes at Re = 100",
    "snapshot_interval": _navier_stokes.SNAPSHOT_INTERVAL,
}
# Part of the cached file's name. Raise it when a change to the solver changes the flow.
_SOLVER_VERSION = 1


def cylinder_wake(
    path: str | os.PathLike[str] | None = None, *, spliced: bool = False, coarse: bool = False
) -> xr.DataArray:
    """Vorticity behind a cylinder at Re = 100: 150 snapshots of 199 × 449, about 30 to a period.

    The flow is simulated on the first call, in under a minute, and then cached. Nothing is
    downloaded. The paper's own snapshots are read instead if `path` names them, or if the data
    folder has `wake/CYLINDER_ALL.mat`; `attrs["source"]` says which was used.

    Args:
        path: the file `CYLINDER_ALL.mat` from dmdbook.com.
        spliced: keep snapshots 0 … 49, then 51, 53, … 149, as the paper does, so that every
            frequency doubles at time 50.
        coarse: simulate it roughly, on 67 × 150 points, in a few seconds and with no cache.

    Returns:
        An array with dimensions (time, y, x). x and y are in diameters. Time counts snapshots,
        which before any splice are `attrs["snapshot_interval"]` diameters of travel apart.
    """
    if coarse and path is not None:
        raise InputError("coarse=True simulates the flow. Leave out either it or the path.")
    if coarse:
        fields = _navier_stokes.shedding(*_grid((67, 150)), _SNAPSHOTS, _navier_stokes.COARSE)
        flow = _labelled(fields, _SIMULATED)
    elif (original := _files.on_disk(_ORIGINAL) if path is None else Path(path)) is None:
        flow = _labelled(_cached_simulation(), _SIMULATED)
    else:
        origin = {"source": original.name, "snapshot_interval": _ORIGINAL_INTERVAL}
        flow = _labelled(_read_original(original), origin)
    return splice(flow) if spliced else flow


def splice(flow: xr.DataArray) -> xr.DataArray:
    """Drop every other snapshot from time 50 on, and number what is left anew."""
    kept = np.r_[:_SPLICE, _SPLICE + 1 : flow.sizes["time"] : 2]
    return flow.isel(time=kept).assign_coords(time=("time", np.arange(len(kept)), flow.time.attrs))


def _grid(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return np.linspace(-1, 8, shape[1]), np.linspace(-2, 2, shape[0])


def _labelled(fields: np.ndarray, origin: dict[str, object]) -> xr.DataArray:
    x, y = _grid(fields.shape[1:])
    return xr.DataArray(
        fields,
        dims=("time", "y", "x"),
        coords={
            "time": ("time", np.arange(len(fields)), {"long_name": "snapshot"}),
            "y": ("y", y, {"units": "diameters"}),
            "x": ("x", x, {"units": "diameters"}),
        },
        name="vorticity",
        attrs={"units": "U/D", **origin},
    )


def _cached_simulation() -> np.ndarray:
    settings = repr((_SOLVER_VERSION, _SIMULATED, _SHAPE, _SNAPSHOTS, tuple(_navier_stokes.FINE)))
    key = hashlib.sha256(settings.encode()).hexdigest()[:12]
    path = _files.cache_folder() / "wake" / f"simulated_{key}.npy"
    try:
        return np.load(path)
    except (OSError, ValueError, EOFError):
        fields = _navier_stokes.shedding(*_grid(_SHAPE), _SNAPSHOTS, _navier_stokes.FINE)
    try:
        with replacing(path) as temporary, open(temporary, "wb") as file:
            np.save(file, fields)
    except OSError as error:
        warn(f"The simulated flow could not be cached: {error}")
    return fields


def _read_original(path: Path) -> np.ndarray:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Name CYLINDER_ALL.mat, or no file to simulate.")
    with _files.expecting(path, "VORTALL, one column of 199 × 449 values for each snapshot"):
        columns = scipy.io.loadmat(path, variable_names=["VORTALL"])["VORTALL"][:, :_SNAPSHOTS]
        return np.moveaxis(columns.reshape(*_SHAPE, columns.shape[1], order="F"), -1, 0)
