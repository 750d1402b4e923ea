"""The areas of a grid's cells on the sphere."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tvar_jax._support import InputError, listing, xr

_NAMES = {
    "latitude": (
        "lat",
        "lats",
        "nav_lat",
        "xlat",
        "tlat",
        "lat_rho",
        "geolat",
        "degree_n",
        "degree_north",
    ),
    "longitude": (
        "lon",
        "lons",
        "nav_lon",
        "xlong",
        "tlong",
        "lon_rho",
        "geolon",
        "degree_e",
        "degree_east",
    ),
    "grid_latitude": ("rlat",),
    "cell_area": ("areacella", "areacello", "tarea"),
}


def _find(coords: xr.Dataset, kind: str) -> Any:
    """The coordinate with that standard name, or a usual name or unit for it. Angles in degrees."""
    for name, coord in coords.coords.items():
        units = str(coord.attrs.get("units")).lower().replace("degrees", "degree")
        if {str(name).lower(), units, str(coord.attrs.get("standard_name"))} & {
            kind,
            *_NAMES[kind],
        }:
            variable = coord.variable.to_base_variable().astype(float)
            return variable * (180 / math.pi) if units.startswith("rad") else variable
    return None


def cosine(latitude: Any) -> Any:
    """The relative area of cells that are evenly spaced in latitude and longitude."""
    if np.nanmax(np.abs(latitude)) > 90.001:
        raise InputError(
            f"The latitudes run from {np.nanmin(latitude):g} to {np.nanmax(latitude):g}, so they "
            "are not degrees north. Correct them, or give the weights themselves."
        )
    return np.cos(np.deg2rad(latitude))


def _from_centres(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """The area (m, n) that a step along each axis of a curved grid spans."""
    north, east = np.deg2rad(latitude), np.deg2rad(longitude)
    places = np.stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1
    )
    areas = np.linalg.norm(
        np.cross(*np.gradient(places, axis=(0, 1), edge_order=2 if min(north.shape) > 2 else 1)),
        axis=-1,
    )
    # Some ocean grids have no coordinates on land.
    return np.where(np.isnan(areas), np.nanmedian(areas), areas)


def relative_areas(coords: xr.Dataset) -> xr.Variable:
    """The area of each cell, where the largest that the grid could have is about 1."""
    rotated, latitude = _find(coords, "grid_latitude"), _find(coords, "latitude")
    areas, longitude = _find(coords, "cell_area"), _find(coords, "longitude")
    regular = rotated is not None or (
        latitude is not None and longitude is not None and not {*latitude.dims} & {*longitude.dims}
    )
    if areas is not None and not regular:
        return areas / areas.max()
    if rotated is not None or latitude is None or latitude.ndim < 2:
        if rotated is None and latitude is None:
            raise InputError(
                "weights='coslat' needs a coordinate of latitude, named 'lat' or 'latitude' or in "
                "degrees_north, but the data has only: "
                f"{listing(list(coords.coords), 8) or 'none'}. Rename it, or give the weights "
                "themselves."
            )
        return cosine(latitude if rotated is None else rotated)
    even = cosine(latitude)
    if any((latitude.max(dim) - latitude.min(dim)).max() < 1e-6 for dim in latitude.dims):
        steps = np.abs(np.diff(np.unique(latitude.values.round(6))))
        if longitude is None or not len(steps) or np.ptp(steps) < 0.05 * steps.mean():
            return even
    if (
        longitude is None
        or set(longitude.dims) != set(latitude.dims)
        or min(latitude.shape) < 2
        or latitude.ndim > 2
    ):
        raise InputError(
            "On this projected or curved grid, a cell's area does not follow its latitude, and "
            "there are no longitudes to tell it by. Give the square roots of the areas as weights."
        )
    areas = _from_centres(latitude.values, longitude.transpose(*latitude.dims).values)
    return latitude.copy(data=areas / areas.max())
