"""Numbers that stand for a missing reading."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tvar_jax._read._request import Request, option

_USUAL = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -32768.0)
_USUAL_HIGH = (999.9, 9999.0, 9999.9, 99999.0, 1e20)


def mask(values: Any, sentinels: Sequence[float], tolerance: float = 0.0) -> Any:
    """An array, in memory or in Dask, with NaN for each sentinel."""
    if not sentinels:
        return values
    # Sentinels are rounded as the data was: -99.9 in float32 is not -99.9.
    dtype = np.result_type(values.dtype, np.float32)
    if not isinstance(values, np.ndarray):
        return values.map_blocks(mask, tuple(sentinels), tolerance, dtype=dtype)
    result = np.array(values, dtype)
    with np.errstate(over="ignore"):
        stored = np.array(sentinels, values.dtype if values.dtype.kind == "f" else dtype)
    for sentinel in stored:
        hits = abs(result - sentinel) <= tolerance if tolerance else result == sentinel
        result[hits] = np.nan
    return result


def warn_of_undeclared(values: Any, request: Request) -> None:
    """Report a customary sentinel that lies far outside all other values."""
    if type(values) is not np.ndarray or values.dtype.kind not in "if" or not values.size:
        return
    for extreme, usual in ((np.fmin, _USUAL), (np.fmax, _USUAL_HIGH)):
        value = extreme.reduce(values, axis=None)
        if np.isclose(usual, float(value), rtol=1e-7).any():
            others = values[values != value]
            if others.size and extreme.reduce(others, axis=None) / value < 0.5:
                request.notes.append(
                    f"{value:g} occurs {values.size - others.size} times, far from all other "
                    f"values. If it marks a gap, set {option('missing', float(f'{value:g}'))}."
                )
