"""Part the user's data into its numbers and its layout."""

import operator
import warnings
from typing import Any

import numpy as np

from tvar_jax._errors import InputError
from tvar_jax._labels._layout import Layout
from tvar_jax._labels._swapped import likelier_time_axis
from tvar_jax._labels._values import as_numbers, is_instance, time_last


def unwrap(data: Any, time_axis: Any = None) -> tuple[Any, Layout]:
    """The values (*space, T) of `data` on a regular timeline, and the layout that labels results.

    The values are NaN where missing, keep their dtype and device, and are a view where they can be.
    `time_axis` is an axis, a dimension's name, or a tuple of either to merge in C order.

    >>> values, layout = unwrap(np.zeros((30, 4, 5)), time_axis=0)
    >>> values.shape, layout.n_series, layout.n_times
    ((4, 5, 30), 20, 30)
    """
    data = _as_known(data)
    if is_instance(data, "pandas", "DataFrame", "Series"):
        from tvar_jax._labels._table import unwrap_table

        return unwrap_table(data, time_axis)
    listed = isinstance(data, list | tuple) and all(
        is_instance(e, "xarray", "DataArray") for e in data
    )
    if is_instance(data, "xarray", "DataArray", "Dataset") or (
        listed and not _stacks(data, time_axis)
    ):
        from tvar_jax._labels._dimensions import variables_of
        from tvar_jax._labels._field import unwrap_field
        from tvar_jax._labels._variables import as_dataset, unwrap_variables

        data = as_dataset(data) if listed else data
        several = is_instance(data, "xarray", "Dataset") and len(variables_of(data)) > 1
        return (unwrap_variables if several else unwrap_field)(data, time_axis)
    array = as_numbers(data)
    values, layout = _unwrap_array(array, -1 if time_axis is None else time_axis)
    if time_axis is None and (axis := likelier_time_axis(array)) is not None:
        warnings.warn(
            f"The axes may be swapped: time is taken to be the last axis of this {array.shape} "
            f"array, but the data looks like time series along axis {axis}. Pass time_axis={axis} "
            "if that is time, or time_axis=-1 to confirm the last axis.",
            stacklevel=3,
        )
    return values, layout


def unwrap_like(data: Any, known: Layout) -> tuple[Any, Layout]:
    """`unwrap` for further data, even of a single time, on the calendar and axes of `known`."""
    data = _as_known(data)
    if is_instance(data, "pandas", "DataFrame", "Series"):
        from tvar_jax._labels._table import unwrap_table

        return unwrap_table(data, None, known)
    if is_instance(data, "xarray", "DataArray", "Dataset"):
        from tvar_jax._labels._field import unwrap_field

        return unwrap_field(data, None, known)
    array, n_space = as_numbers(data), len(known.space_shape)
    if array.ndim == n_space:
        return _unwrap_array(
            array[(slice(None),) * min(known.time_axes) + (None,)], min(known.time_axes)
        )
    if array.ndim == n_space + 1:
        return _unwrap_array(array, min(known.time_axes))
    if array.ndim == n_space + len(known.time_axes):
        return _unwrap_array(array, known.time_axes)
    raise InputError(
        f"The new data has shape {array.shape}, but the fit's series have shape "
        f"{known.space_shape}. Give those axes and one of time, as before."
    )


def _stacks(fields: Any, time_axis: Any) -> bool:
    """Whether a list of DataArrays is the rows of one array, and not several variables."""
    if len({field.shape for field in fields}) > 1 or isinstance(time_axis, str):
        return False
    return time_axis is not None or all("time" not in field.dims[:-1] for field in fields)


def _as_known(data: Any) -> Any:
    """Tables of other libraries, such as Polars and Arrow, as pandas."""
    foreign = hasattr(data, "to_pandas") and hasattr(data, "columns")
    if foreign and not is_instance(data, "xarray", "DataArray", "Dataset"):
        return data.to_pandas()
    return data


def _unwrap_array(array: Any, time_axis: Any) -> tuple[Any, Layout]:
    check_not_empty(array.shape)
    axes = resolve_axes(time_axis, array.ndim)
    values = time_last(array, axes)
    time_shape = tuple(array.shape[axis] for axis in axes)
    return values, Layout(space_shape=values.shape[:-1], time_axes=axes, time_shape=time_shape)


def check_not_empty(shape: tuple[int, ...]) -> None:
    """Refuse a single number, and data without any."""
    if not shape or 0 in shape:
        raise InputError(
            f"The data has shape {shape}, so it holds no time series. Check how it was selected."
        )


def resolve_axes(
    time_axis: Any,
    ndim: int,
    names: tuple[Any, ...] = (),
    setting: str = "time_axis",
    most: int = 64,
) -> tuple[int, ...]:
    """The `setting` as distinct axes, counted from 0. `names` are the axes' names, if any."""
    axes = []
    for axis in time_axis if isinstance(time_axis, tuple | list) else (time_axis,):
        if isinstance(axis, str) and axis in names:
            axes.append(names.index(axis))
        elif (
            isinstance(axis, int | np.integer)
            and not isinstance(axis, bool)
            and -ndim <= axis < ndim
        ):
            axes.append(operator.index(axis) % ndim)
        else:
            named = f", or one of {', '.join(map(repr, names))}" if names else ""
            raise InputError(
                f"{setting}={time_axis!r} is not an axis of this {ndim}-dimensional data. "
                f"Use a whole number from {-ndim} to {ndim - 1}{named}."
            )
    if not 0 < len(set(axes)) == len(axes) <= most:
        raise InputError(
            f"{setting}={time_axis!r} must name "
            + ("one axis." if most == 1 else "at least one axis, and each only once.")
        )
    return tuple(axes)
