"""Which columns of a snapshot say where its values lie, and the grid or points that they make."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tvar_jax._read.base import Arrays, name_and_units
from tvar_jax._support import pd, xr

_FULL = 2 / 3  # Points that fill this share of a grid are that grid with a part masked.
_MOST_COLUMNS = 16  # of a table without names; a wider one is an image


def as_columns(first: np.ndarray, second: np.ndarray) -> list[str]:
    """Names for the columns of two matrices that begin with the same coordinates, or else none."""
    if first.ndim != 2 or first.shape != second.shape or first.shape[1] > _MOST_COLUMNS:
        return []
    count = min(int(np.append((first == second).all(axis=0), False).argmin()), 3)
    if not (0 < count < first.shape[1] and tells_apart(list(first.T[:count]))):
        return []
    return [*"xyz"[:count], *(f"column_{k + 1}" for k in range(count, first.shape[1]))]


def tells_apart(columns: list[np.ndarray]) -> bool:
    """Whether these columns give most rows a place of their own. Meshes repeat some points."""
    if not columns or len({column.size for column in columns}) > 1:
        return bool(columns)
    table = pd.DataFrame({k: column.ravel() for k, column in enumerate(columns)})
    return len(table) > 2 and len(table.drop_duplicates()) > len(table) / 8 + 2


def repeated_axes(first: Arrays, fixed: list[str]) -> dict[str, str]:
    """The leading ones of the columns that are `fixed`, as axes, if they tell the rows apart."""
    leading = []
    for title, values in first.items():
        if title not in fixed or values.ndim > 1 or values.dtype.kind not in "iuf":
            break
        leading.append(title)
    if len(leading) > 1 and (np.diff(first[leading[0]]) == 1).all():
        leading = leading[1:]  # It numbers the rows.
    apart = tells_apart([first[title] for title in leading[:3]])
    return {name_and_units(title)[0]: title for title in leading[:3] if apart}


def _coordinate(dims: Any, values: np.ndarray, title: str, number: int) -> tuple[Any, ...]:
    return dims, values, {**name_and_units(title)[1], "axis": "XYZ"[min(number, 2)]}


def placed(values: np.ndarray, axes: Mapping[str, str], arrays: Arrays) -> xr.DataArray:
    """`values` (T, ...) on the `axes` that suit its shape, as a grid where they make one."""
    order = sorted(axes, key=lambda axis: {"x": 0, "lon": 0, "y": 1, "lat": 1, "z": 2}.get(axis, 1))
    varying = {axis: arrays[axes[axis]] for axis in order if np.ptp(arrays[axes[axis]]) != 0}
    size = math.prod(values.shape[1:])
    if pointwise := {axis: at.ravel() for axis, at in varying.items() if at.size == size}:
        return _on_points(values.reshape(len(values), -1), pointwise, axes)
    dims, coords = [f"axis_{k}" for k in range(values.ndim - 1)], {}
    for number, (axis, at) in enumerate(varying.items()):
        # Of two axes of one length, x is the later, as meshgrid makes them.
        fitting = [k for k, dim in enumerate(dims) if values.shape[k + 1 :][:1] == at.shape]
        if free := [k for k in fitting if dims[k] not in coords]:
            dims[free[-1]], coords[axis] = axis, _coordinate(axis, at, axes[axis], number)
    return xr.DataArray(values, coords, ["time", *dims])


def _on_points(values: np.ndarray, points: Arrays, axes: Mapping[str, str]) -> xr.DataArray:
    lines = {axis: np.unique(at, return_inverse=True) for axis, at in [*points.items()][::-1]}
    shape, count = [len(line) for line, _ in lines.values()], values.shape[1]
    numbers = {axis: number for number, axis in enumerate(points)}
    if _FULL * math.prod(shape) <= count and np.isfinite([*points.values()]).all():
        cells = np.ravel_multi_index([index for _, index in lines.values()], shape)
        if len(np.unique(cells)) == count:
            if not np.array_equal(cells, np.arange(math.prod(shape))):
                dtype = np.result_type(values, np.float32)
                given, values = values, np.full((len(values), math.prod(shape)), np.nan, dtype)
                values[:, cells] = given
            coords = {a: _coordinate(a, lines[a][0], axes[a], numbers[a]) for a in lines}
            return xr.DataArray(values.reshape(-1, *shape), coords, ["time", *lines])
    coords = {a: _coordinate("point", at, axes[a], numbers[a]) for a, at in points.items()}
    return xr.DataArray(values, coords, ["time", "point"])
