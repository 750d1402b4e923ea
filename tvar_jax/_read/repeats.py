"""Times that occur more than once, as where one file ends with the time that begins the next."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._read.base import Request, option
from tvar_jax._support import InputError, naming


def _rows(data: Any, dim: Any, rows: np.ndarray) -> Any:
    return data.iloc[rows] if dim is None else data.isel({dim: rows})


def without_repeats(data: Any, dim: Any, request: Request, paths: Sequence[Path]) -> Any:
    """A table, or a DataArray with time along `dim`, with its repeats settled if they can be.

    Unequal repeats within one file stay, unless the request says how to settle them: `fit` may
    find that the clocks went back, or that the stamps are rounded.
    """
    index = data.index if dim is None else data.indexes.get(dim)
    if index is None or index.is_unique:
        return data
    codes, times = index.factorize()
    firsts, repeats = np.unique(codes, return_index=True)[1], np.flatnonzero(index.duplicated())
    if request.duplicates == "mean":
        return _averaged(data, dim, codes, firsts)
    if request.duplicates:
        return _rows(data, dim, np.flatnonzero(~index.duplicated(request.duplicates)))
    if len(times) > 1:
        again, before = (np.asarray(_rows(data, dim, r)) for r in (repeats, firsts[codes[repeats]]))
        if np.allclose(again, before, rtol=2e-7, atol=0, equal_nan=True):
            return _rows(data, dim, firsts)
    if len(paths) > 1 and dim is not None:
        shown = (str(time).removesuffix(" 00:00:00") for time in index[repeats].unique())
        raise InputError(
            f"The files give different values for the same times: {naming(shown, 3)}. Choose with "
            f"{option('duplicates', 'first')}, 'last' or 'mean', or if their times mean nothing "
            f"take them in order with {option('time', 'none')}."
        )
    return data


def _averaged(data: Any, dim: Any, codes: np.ndarray, firsts: np.ndarray) -> Any:
    if dim is None:
        return data.groupby(codes).mean().set_axis(data.index[firsts])
    values = data.transpose(dim, ...).data.astype(np.result_type(data.dtype, np.float32))
    result = data.transpose(dim, ...).copy(data=values).isel({dim: firsts})
    for code in np.flatnonzero(np.bincount(codes) > 1):
        result.data[code] = data.isel({dim: codes == code}).mean(dim).data
    return result.transpose(*data.dims)
