"""Finding one series by its label or its position."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from tvar_jax._support import InputError, is_instance, pd

if TYPE_CHECKING:
    from tvar_jax._labels.layout import Layout


def _select(numbers: Any, key: Any) -> Any:
    if isinstance(numbers, pd.DataFrame):
        return numbers.index.get_loc(key)
    if is_instance(numbers, "xarray", "Dataset"):
        cell = dict(key) if isinstance(key, Mapping) else {"variable": np.ravel(key)[0]}
        return _select(numbers[cell.pop("variable")], cell)
    if not is_instance(numbers, "xarray", "DataArray"):
        return numbers[key]
    if not isinstance(key, Mapping):
        key = dict(zip(numbers.dims, key if isinstance(key, tuple) else (key,), strict=False))
    several_axes = numbers.ndim > 2
    for dim, label in key.items():
        # The nearest station number is another station, but the nearest cell is the one meant.
        gridded = dim in numbers.indexes and numbers[dim].dtype.kind in (
            "iuf" if several_axes else "f"
        )
        numbers = numbers.sel({dim: label}, method="nearest" if gridded else None)
    return numbers


def find_series(layout: Layout, key: Any, argument: str, positions: bool = True) -> int:
    """The number of the series that `key` names. If no label is that number, it is a position."""
    numbers = layout.spatial(np.arange(layout.n_series)[:, None])
    try:
        return int(np.asarray(_select(numbers, key)).item())
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.InvalidIndexError) as error:
        if (
            positions
            and isinstance(key, Integral)
            and -layout.n_series <= int(key) < layout.n_series
        ):
            return int(key) % layout.n_series
        raise InputError(
            f"{argument}={key!r} does not name exactly one of the fit's {layout.n_series} series, "
            f"which begin with {layout.describe(0)}."
        ) from error


def series_index(layout: Layout) -> pd.Index:
    """A label for each series: its own, or its position, or for a cell of a grid its name."""
    one = layout.recording
    if (labels := one.flat_labels()) is not None:
        return labels.copy()
    if one.kind == "array" and len(one.space_shape) <= 1:
        return pd.RangeIndex(one.n_series)
    return pd.Index([one.describe(k).removeprefix("series ") for k in range(one.n_series)])
