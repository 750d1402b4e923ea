"""Choosing how to draw a field from its shape and labels."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvar_jax._support import InputError, xr
from tvar_jax.plot._style import with_units
from tvar_jax.plot._views import (
    Axis,
    Bars,
    GridMap,
    Map,
    Mesh,
    Points,
    Polygons,
    Profile,
    Regions,
    View,
)

_LONGITUDES = {"lon", "lons", "long", "lng", "longitude", "nav_lon", "degrees_east"}
_LATITUDES = {"lat", "lats", "latitude", "nav_lat", "degrees_north"}
_DEPTHS = {"depth", "pressure", "plev"}
_FEWEST_IN_PROFILE = 21
_FEWEST_IN_MESH = 400


def split_modes(modes: Any) -> list[Any]:
    """The fields along the last axis of an array, a DataArray, a Dataset or a DataFrame."""
    if hasattr(modes, "data_vars"):
        last = next(iter(modes.values())).dims[-1]
        return [modes.isel({last: k}) for k in range(modes.sizes[last])]
    source = modes.iloc if isinstance(modes, pd.DataFrame) else modes
    prefix = (slice(None),) * (modes.ndim - 1)
    return [source[(*prefix, k)] for k in range(modes.shape[-1])]


def variables(field: Any) -> dict[str, Any]:
    """A field for each panel, by its variable's name. Variables of one value each share a panel."""
    if not hasattr(field, "data_vars"):
        return {"": field}
    if all(part.size == 1 for part in field.values()):
        return {"": field.squeeze().to_dataarray("variable")}
    return {
        str(name): part if part.ndim else part.expand_dims(variable=[name])
        for name, part in field.items()
    }


def view_of(field: Any, polygons: Regions | None = None) -> View:
    """The view for one value per series: an array, a Series or a DataArray, with any axes."""
    if np.iscomplexobj(field):
        raise InputError("A complex field cannot be drawn. Pass its real part or its modulus.")
    return _view(field, polygons)


def polar_views(field: Any, polygons: Regions | None = None) -> tuple[View, View]:
    """The views of a complex field's modulus, and of its angle in degrees at the same places."""
    view = _view(field, polygons)
    modulus, angle = np.abs(view.values), np.angle(view.values, deg=True)
    if isinstance(view, Bars):
        view = replace(view, sizes=modulus)
    return replace(view, values=modulus), replace(view, values=angle)


def _view(field: Any, polygons: Regions | None = None) -> View:
    named = isinstance(field, pd.Series) and field.index.inferred_type == "string"
    if named and polygons is None:  # A table's modes need not wait for xarray to be imported.
        kind = complex if np.iscomplexobj(field) else float
        return _by_name(field.to_numpy(kind, na_value=np.nan), field.index)
    field = _as_data_array(field)
    if polygons is not None:
        return _polygons(field, polygons)
    lon, lat = _coordinate(field, _LONGITUDES), _coordinate(field, _LATITUDES)
    if (lon is None or lat is None) and (places := _places(field)):
        return _in_plane(field, *places)
    if lon is None or lat is None:
        plane = sorted(field.dims, key=lambda dim: field.sizes[dim])[-2:]
    else:
        plane = [*lon.dims, *lat.dims]
    if others := [dim for dim in field.dims if dim not in plane]:
        part, note = _strongest_slice(field, others)
        view = _view(part)
        return replace(view, note=note) if isinstance(view, Map) else view
    if lon is not None and lat is not None and set(lon.dims) == set(lat.dims):
        return _points(field, lon, lat)
    return _grid(field, lon, lat) if field.ndim == 2 else _along_one_axis(field)


def _by_name(values: np.ndarray, names: pd.Index) -> View:
    """Bars, unless the names are many numbers in order, such as the frequencies of a spectrum."""
    numbers = np.asarray(pd.to_numeric(names, errors="coerce"), float)
    steps = np.diff(numbers)
    ordered = len(values) >= _FEWEST_IN_PROFILE and ((steps > 0).all() or (steps < 0).all())
    if ordered and ((numbers % 1).any() or len(set(steps)) == 1):
        return Profile(values, Axis(numbers, str(names.name or "")))
    return Bars(values, list(names))


def _places(field: xr.DataArray) -> list[xr.DataArray]:
    """The two widest coordinates in space, if the series are points that have such."""
    found = [
        coordinate
        for name, coordinate in field.coords.items()
        if (coordinate.attrs.get("axis") in ("X", "Y", "Z") or str(name).lower() in ("x", "y", "z"))
        and coordinate.dims == field.dims != (name,)
        and coordinate.dtype.kind in "iuf"
        and np.isfinite(coordinate).all()
    ]
    widest = sorted(found, key=lambda coordinate: -np.ptp(coordinate.to_numpy()))[:2]
    in_order = sorted(widest, key=lambda c: str(c.attrs.get("axis", c.name)).lower())
    return in_order if len(widest) == 2 else []


def _in_plane(field: xr.DataArray, x: xr.DataArray, y: xr.DataArray) -> View:
    across, upward = (Axis(c.to_numpy().ravel(), with_units(c.name, c.attrs)) for c in (x, y))
    values = field.to_numpy().ravel()
    if field.ndim == 2:
        return Mesh(values, across, upward, shape=field.shape)
    return (Mesh if len(values) >= _FEWEST_IN_MESH else Points)(values, across, upward)


def _as_data_array(field: Any) -> xr.DataArray:
    kind = complex if np.iscomplexobj(field) else float
    if isinstance(field, pd.Series):
        index = field.index
        coords = {"series": ("series", index.to_flat_index().to_numpy())}
        for name in index.names:
            if str(name).lower() in _LONGITUDES | _LATITUDES:
                coords[name] = ("series", index.get_level_values(name).to_numpy())
        field = xr.DataArray(field.to_numpy(kind, na_value=np.nan), coords, dims="series")
    elif not isinstance(field, xr.DataArray):
        values: np.ndarray = np.ma.filled(np.ma.asarray(field, kind), np.nan)
        axes = ["series"] if values.ndim == 1 else [f"axis {k}" for k in range(values.ndim)]
        field = xr.DataArray(values, dims=axes)
    if field.size == 0:
        raise InputError(f"The field has shape {field.shape}: there is nothing to draw.")
    field = field.astype(kind) if field.ndim else field.astype(kind).expand_dims("series")
    single = [dim for dim in field.dims if field.sizes[dim] == 1]
    return field.squeeze(single[: field.ndim - 1])


def _coordinate(field: xr.DataArray, names: set[str]) -> xr.DataArray | None:
    """The coordinate that varies over the field and has one of these names or units."""
    for name, coordinate in field.coords.items():
        known = (name, coordinate.attrs.get("standard_name"), coordinate.attrs.get("units"))
        varies = coordinate.size > 1 and coordinate.dtype.kind in "iuf"
        if varies and any(str(word).lower() in names for word in known):
            return coordinate
    return None


def _strongest_slice(field: xr.DataArray, dims: list[Hashable]) -> tuple[xr.DataArray, str]:
    energy = (abs(field) ** 2).sum([dim for dim in field.dims if dim not in dims])
    place = np.unravel_index(np.argmax(energy.to_numpy()), energy.shape)
    chosen = dict(zip(energy.dims, map(int, place), strict=True))
    names = ", ".join(f"{dim} = {field.get_index(dim)[k]}" for dim, k in chosen.items())
    return field.isel(chosen), f"{names} (strongest)"


def _points(field: xr.DataArray, lon: xr.DataArray, lat: xr.DataArray) -> View:
    x, y, values = (a.transpose(*field.dims).to_numpy().ravel() for a in (lon, lat, field))
    placed = np.isfinite(x) & np.isfinite(y)
    if not placed.any():
        return _view(field.drop_vars([lon.name, lat.name]))
    east, north = _longitudes(x[placed]), y[placed]
    if field.ndim == 2:
        x = x.astype(float)
        x[placed] = east
        return Mesh(values, Axis(x, degrees="EW"), Axis(y, degrees="NS"), shape=field.shape)
    return Points(values[placed], Axis(east, degrees="EW"), Axis(north, degrees="NS"))


def _longitudes(degrees: np.ndarray) -> np.ndarray:
    """Longitudes moved by whole turns, so that no region is cut in two by the map's edge."""
    ordered = np.unique(degrees)
    gaps = np.diff(ordered)
    if len(gaps) == 0 or gaps.max() <= 2 * (360 - np.ptp(ordered)) or np.ptp(ordered) >= 360:
        return degrees
    return np.where(degrees > ordered[gaps.argmax()], degrees - 360.0, degrees)


def _grid(field: xr.DataArray, lon: xr.DataArray | None, lat: xr.DataArray | None) -> GridMap:
    rows, columns = field.dims
    across = (lon is not None and lon.dims == (rows,)) or (
        lat is not None and lat.dims == (columns,)
    )
    if across or str(rows).lower() == "x" or str(columns).lower() in _DEPTHS:
        rows, columns = columns, rows
    x, y = _axis(field, columns, lon, "EW"), _axis(field, rows, lat, "NS")
    by_x, by_y = np.argsort(x.positions, kind="stable"), np.argsort(y.positions, kind="stable")
    values = field.transpose(rows, columns).to_numpy()[np.ix_(by_y, by_x)]
    same_units = field[rows].attrs.get("units") == field[columns].attrs.get("units")
    alike = same_units and not (x.degrees or y.degrees) and x.labels is None and y.labels is None
    unplaced = y.labels is not None or not (y.degrees or rows in field.coords)
    sinking = str(rows).lower() in _DEPTHS or field[rows].attrs.get("positive") == "down"
    return GridMap(
        values,
        replace(x, positions=x.positions[by_x]),
        replace(y, positions=y.positions[by_y]),
        to_scale=bool(x.degrees and y.degrees) or alike,
        downward=unplaced or sinking,
    )


def _axis(
    field: xr.DataArray, dim: Hashable, angle: xr.DataArray | None = None, degrees: str = ""
) -> Axis:
    if angle is not None and angle.dims == (dim,) and np.isfinite(angle).all():
        values = angle.to_numpy()
        return Axis(_longitudes(values) if degrees == "EW" else values, degrees=degrees)
    index = field.get_index(dim)
    if index.dtype.kind in "iuf" and np.isfinite(index).all():
        return Axis(index.to_numpy(), with_units(dim, field[dim].attrs))
    return Axis(np.arange(len(index)), str(dim), labels=list(index))


def _along_one_axis(field: xr.DataArray) -> View:
    (dim,) = field.dims
    axis, values = _axis(field, dim), field.to_numpy()
    steps = np.diff(axis.positions)
    ordered = axis.labels is None and ((steps > 0).all() or (steps < 0).all())
    # Whole numbers at uneven intervals are the codes of stations, not places on a line.
    codes = axis.positions.dtype.kind in "iu" and len(np.unique(steps)) > 1
    if ordered and not codes and len(values) >= _FEWEST_IN_PROFILE:
        return Profile(values, axis)
    return Bars(values, list(field.get_index(dim)))


def _polygons(field: xr.DataArray, polygons: Regions) -> Polygons:
    if field.ndim != 1:
        raise InputError(
            f"polygons need one axis of series, but the field has shape {field.shape}."
        )
    labels = field.get_index(field.dims[0])
    if absent := [label for label in labels if label not in polygons]:
        raise InputError(
            f"polygons has no outline for {len(absent)} of the {len(labels)} series, such as "
            f"{absent[0]!r}. Its keys must be the labels of the series."
        )
    regions = [rings_of(polygons[label]) for label in labels]
    x, y = np.concatenate([ring for rings in regions for ring in rings]).T
    return Polygons(field.to_numpy(), Axis(x), Axis(y), regions=regions)


def rings_of(region: Any) -> list[np.ndarray]:
    """A region's rings, each (corners, 2), whether it is given as several or as just one."""
    rings = [region] if len(region) and np.ndim(region[0]) == 1 else region
    rings = [np.asarray(ring, float) for ring in rings]
    if not rings or any(ring.ndim != 2 or ring.shape[1] != 2 for ring in rings):
        raise InputError("An outline must be a list of rings, each an array of shape (corners, 2).")
    return rings
