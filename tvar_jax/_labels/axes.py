"""Checks of the axes that the user names."""

import operator
from typing import Any

import numpy as np

from tvar_jax._support import InputError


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
