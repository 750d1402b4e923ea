"""Operations on the numbers alone, for NumPy, JAX and Dask arrays alike."""

import math
import numbers
import os
import sys
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tvar_jax._support import InputError, is_instance, quoted, require


def as_numbers(data: Any) -> Any:
    """`data` as an array of real numbers with NaN for what is masked, copied only if need be."""
    if isinstance(data, jax.Array):
        if not jnp.issubdtype(data.dtype, jnp.floating):
            _check_dtype(data.dtype)
        return data
    if is_instance(data, "dask.array", "Array"):
        return _lazy_numbers(data)
    return _host_numbers(data if isinstance(data, np.ndarray) else _to_array(data))


def _lazy_numbers(data: Any) -> Any:
    _check_dtype(data.dtype)
    if any(math.isnan(size) for size in data.shape):
        raise InputError("The Dask array's shape is unknown. Call its compute_chunk_sizes() first.")
    if data.size and any(0 in lengths for lengths in data.chunks):
        data = data.rechunk(tuple(tuple(filter(None, lengths)) for lengths in data.chunks))
    if not isinstance(data._meta, np.ma.MaskedArray):
        return data
    return sys.modules["dask.array"].ma.filled(data.astype(_with_nan(data.dtype)), np.nan)


def _to_array(data: Any) -> np.ndarray:
    if isinstance(data, str | os.PathLike):
        raise InputError(f"Expected data but got the name {str(data)!r}. Open it with tv.read.")
    if is_instance(data, "scipy.sparse", "sparray", "spmatrix"):
        raise InputError("The data is a sparse matrix. Make it dense with its toarray().")
    try:
        # np.asarray would drop the masks of a list of masked rows.
        if isinstance(data, list | tuple) and any(np.ma.isMaskedArray(row) for row in data):
            return np.ma.stack(data)
        array = np.asanyarray(data)
    except ValueError as error:
        raise InputError(
            "The rows of the data differ in length. Pad the short ones with NaN."
        ) from error
    if array.ndim == 0 and array.dtype == object:
        raise InputError(
            f"The data is a {type(data).__name__}. Pass an array, a DataFrame or a DataArray."
        )
    return array


def _host_numbers(array: np.ndarray) -> np.ndarray:
    mask = np.ma.getmask(array)
    if not isinstance(array, np.memmap):
        array = np.asarray(array)
    if array.dtype == object:
        return object_numbers(np.where(mask, np.asarray(None), array))
    _check_dtype(array.dtype)
    if mask is np.ma.nomask or not mask.any():
        return array
    filled = array.astype(_with_nan(array.dtype))
    filled[mask] = np.nan
    return filled


def is_absent(value: Any) -> bool:
    """Whether a Python object stands for a missing value."""
    return value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def is_real(value: Any) -> bool:
    """Whether a Python object is a real number. Decimal is one, though not a numbers.Real."""
    if isinstance(value, numbers.Complex):
        return isinstance(value, numbers.Real)
    return isinstance(value, numbers.Number | np.bool_)


def object_numbers(array: np.ndarray) -> np.ndarray:
    """An array of Python objects as float64."""
    result = np.full(array.shape, np.nan)
    for place, value in np.ndenumerate(array):
        if is_real(value):
            result[place] = value
        elif not is_absent(value):
            raise InputError(
                f"The data holds {quoted(value)} at {place}, which is not a real number. "
                "Replace it with a number, or with NaN if it is missing."
            )
    return result


def _check_dtype(dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise InputError(
            "The data is complex, and the model is real. Pass its real part, or stack its real "
            "and imaginary parts as separate series."
        )
    if dtype.kind not in "biuf":
        content = {"U": "text", "S": "text", "T": "text", "M": "dates", "V": "records"}
        raise InputError(
            f"The data holds {content.get(dtype.kind, 'values')} of dtype {dtype}, not numbers. "
            "Convert it to a numeric dtype."
        )


def _with_nan(dtype: np.dtype) -> np.dtype:
    """The smallest floating dtype that holds every value of `dtype`."""
    return np.promote_types(dtype, np.float32)


def time_last(values: Any, axes: tuple[int, ...]) -> Any:
    """Move the time axes to the end, and merge them in C order."""
    order = (*(axis for axis in range(values.ndim) if axis not in axes), *axes)
    if order != tuple(range(values.ndim)):
        values = values.transpose(order)
    if len(axes) > 1:
        values = values.reshape((*values.shape[: -len(axes)], -1))
    return values


class _Mapped:
    """A memory map that Dask does not copy whole."""

    def __init__(self, mapped: np.ndarray) -> None:
        self.mapped, self.shape, self.dtype, self.ndim = (
            mapped,
            mapped.shape,
            mapped.dtype,
            mapped.ndim,
        )

    def __getitem__(self, where: Any) -> np.ndarray:
        return np.array(self.mapped[where])


def concatenated(parts: Sequence[Any], axis: int) -> Any:
    """Arrays end to end. What is on disk or on a device stays there."""
    if any(isinstance(part, np.memmap) for part in parts):
        da = require("dask.array", "dask", "Streaming trials")
        parts = [
            da.from_array(_Mapped(p), name=False) if isinstance(p, np.memmap) else p for p in parts
        ]
    with jax.enable_x64(True):
        on_device = any(isinstance(part, jax.Array) for part in parts)
        return (jnp if on_device else np).concatenate(parts, axis)


def on_timeline(values: Any, positions: np.ndarray) -> Any:
    """Move time j of `values` (*space, k) to `positions[j]`, with NaN at the times left over."""
    n_times = int(positions.max()) + 1
    source = np.full(n_times, -1)
    source[positions] = np.arange(len(positions))
    if np.array_equal(source, np.arange(n_times)):
        return values
    if np.array_equal(source, np.arange(n_times)[::-1]):
        return values[..., ::-1]
    if n_times == len(positions):
        return values[..., source]
    if isinstance(values, np.ndarray):
        spread = np.full((*values.shape[:-1], n_times), np.nan, _with_nan(values.dtype))
        spread[..., positions] = values
        return spread
    # Borrowing the neighbouring time keeps a lazy array's reads in storage order.
    neighbour = source[np.maximum.accumulate(np.where(source < 0, 0, np.arange(n_times)))]
    where = jnp.where if isinstance(values, jax.Array) else np.where
    with jax.enable_x64(True):
        return where(source < 0, np.nan, values[..., neighbour].astype(_with_nan(values.dtype)))
