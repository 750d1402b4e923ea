"""Send each kind of container to the code that takes its labels off."""

from typing import Any

from tvar_jax._labels.axes import check_not_empty, resolve_axes
from tvar_jax._labels.dimensions import variables_of
from tvar_jax._labels.field import unwrap_field
from tvar_jax._labels.layout import Layout
from tvar_jax._labels.swapped import likelier_time_axis
from tvar_jax._labels.table import unwrap_table
from tvar_jax._labels.values import as_numbers, time_last
from tvar_jax._labels.variables import as_dataset, is_list_of_fields, unwrap_variables
from tvar_jax._support import InputError, is_instance, warn


def unwrap_one(data: Any, time_axis: Any) -> tuple[Any, Layout]:
    """The values (*space, T) and the layout of one recording, in whatever container."""
    data = _as_known(data)
    if is_list_of_fields(data) and not _stacks(data, time_axis):
        data = as_dataset(data)
    if is_instance(data, "pandas", "DataFrame", "Series"):
        return unwrap_table(data, time_axis)
    if is_instance(data, "xarray", "Dataset") and len(variables_of(data)) > 1:
        return unwrap_variables(data, time_axis)
    if is_instance(data, "xarray", "DataArray", "Dataset"):
        return unwrap_field(data, time_axis)
    array = as_numbers(data)
    values, layout = _unwrap_array(array, -1 if time_axis is None else time_axis)
    if time_axis is None and (axis := likelier_time_axis(array)) is not None:
        warn(
            f"The axes may be swapped: time is taken to be the last axis of this {array.shape} "
            f"array, but the data looks like time series along axis {axis}. Pass time_axis={axis} "
            "if that is time, or time_axis=-1 to confirm the last axis."
        )
    return values, layout


def unwrap_like(data: Any, known: Layout) -> tuple[Any, Layout]:
    """`unwrap` for further data, even of a single time, on the calendar and axes of `known`."""
    data = _as_known(data)
    if is_instance(data, "pandas", "DataFrame", "Series"):
        return unwrap_table(data, None, known)
    if is_instance(data, "xarray", "DataArray", "Dataset"):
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
