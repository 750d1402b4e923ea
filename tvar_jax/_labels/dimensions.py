"""The variables of xarray data and the names of their series, by the CF conventions."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from tvar_jax._labels.time_axis import within_bounds
from tvar_jax._support import InputError, listing, pd, quoted, warn, xr

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
_PLACE = re.compile(r"cell_area|areacell[ao]|station_(name|id)s?", re.IGNORECASE)
_GLANCE = 4  # values along each axis, among which an example is sought


def with_places(dataset: xr.Dataset) -> xr.Dataset:
    """With projections, cell areas and stations' names as coordinates."""
    named = " ".join(
        str(each.attrs.get(key, ""))
        for each in dataset.values()
        for key in ("grid_mapping", "cell_measures")
    ).split()
    return dataset.set_coords(
        name
        for name, each in dataset.items()
        if name in named or "cf_role" in each.attrs or _PLACE.fullmatch(str(name))
    )


def variables_of(dataset: xr.Dataset) -> dict[Any, xr.DataArray]:
    """A Dataset's variables, apart from bounds and those that become coordinates."""
    bounds = {each.attrs.get("bounds") for each in dataset.variables.values()}
    return {
        name: variable
        for name, variable in with_places(within_bounds(dataset)).items()
        if variable.ndim and name not in bounds and not str(name).endswith(("_bnds", "_bounds"))
    }


def only_variable(data: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """A DataArray itself, or a Dataset's one variable."""
    if isinstance(data, xr.DataArray):
        return data
    variables = variables_of(data) or dict(data.items())
    if len(variables) != 1:
        choices = listing([quoted(name) for name in variables], 8)
        raise InputError(
            f"The data has {len(variables)} variables ({choices}), where one is needed. Give one."
        )
    return next(iter(variables.values()))


def names_along(coords: Any, dim: Hashable) -> pd.Index | None:
    """A dimension's index or, as in station files, a coordinate of distinct names along it."""
    index = coords.indexes.get(dim)
    if index is None or index.equals(pd.RangeIndex(len(index))):
        for coord in coords.coords.values():
            named = coord.dtype.kind in "OSUT" or "cf_role" in coord.attrs
            if coord.dims == (dim,) and named and (names := pd.Index(coord.values)).is_unique:
                return names.rename(coord.name)
    return index


def packing_doubt(unpacked: Any, stored: np.dtype, packing: Mapping[Any, Any]) -> str | None:
    """The warning for values that were `stored` as floats, and so may have been unpacked twice."""
    scale, offset = (
        float(np.ravel(packing.get(key, usual))[0])
        for key, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    if stored.kind != "f" or (scale, offset) == (1, 0) or not scale:
        return None
    few = np.asarray(unpacked[tuple(slice(None, None, n // _GLANCE + 1) for n in unpacked.shape)])
    example = next(iter(few[np.isfinite(few)]), offset)
    return (
        f"The values are floats, but carry scale_factor and add_offset, so a stored "
        f"{(example - offset) / scale:.5g} was read as {example:.5g}. If they were unpacked "
        "already, remove those two attributes."
    )


def decoded(field: xr.DataArray) -> xr.DataArray:
    """The field with fill values as NaN and packing undone, if it was opened without decoding."""
    if not _PACKING & set(field.attrs):
        return field
    bare = xr.Variable(field.dims, field.data, field.attrs)
    variable = xr.decode_cf(
        xr.Dataset({"values": bare}),
        decode_times=False,
        decode_timedelta=False,
        decode_coords=False,
    )["values"]
    if doubt := packing_doubt(variable, field.dtype, field.attrs):
        warn(doubt)
    return xr.DataArray(variable.data, field.coords, field.dims, field.name, variable.attrs)
