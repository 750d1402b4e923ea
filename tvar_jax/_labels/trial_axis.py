"""Data of any kind parted into its trials, and results put together along their axis again."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tvar_jax._labels.axes import resolve_axes
from tvar_jax._labels.values import as_numbers
from tvar_jax._support import InputError, is_instance, listing, pd, quoted, xr


class TrialAxis(NamedTuple):
    """How the trials were told apart in the input."""

    position: int
    name: Any
    labels: pd.Index
    coords: Any = None  # an xarray Dataset of the coordinates along it


def split_trials(data: Any, trial_axis: Any) -> tuple[list[Any], TrialAxis]:
    """Each trial's own data."""
    name = trial_axis if isinstance(trial_axis, str) else "trial"
    if isinstance(data, list | tuple) and (trial_axis == 0 or isinstance(trial_axis, str)):
        return list(data), TrialAxis(0, name, pd.RangeIndex(len(data)))
    if isinstance(data, pd.DataFrame | pd.Series):
        return _split_table(data, trial_axis)
    if not is_instance(data, "xarray", "DataArray", "Dataset"):
        data = as_numbers(data)
        (axis,) = resolve_axes(trial_axis, data.ndim, setting="trial_axis", most=1)
        recordings = [data[(slice(None),) * axis + (k,)] for k in range(data.shape[axis])]
        return recordings, TrialAxis(axis, name, pd.RangeIndex(len(recordings)))
    is_dataset = is_instance(data, "xarray", "Dataset")
    dims = (
        max((each.dims for each in data.values()), key=len, default=()) if is_dataset else data.dims
    )
    (axis,) = resolve_axes(trial_axis, len(dims), dims, setting="trial_axis", most=1)
    name = dims[axis]
    coords = data.coords.to_dataset()
    coords = coords.drop_vars(
        [key for key in coords.coords if coords[key].dims != (name,)]
    ).compute()
    recordings = [data.isel({name: k}, drop=True) for k in range(data.sizes[name])]
    return recordings, TrialAxis(axis, name, data.get_index(name).to_flat_index(), coords)


def _split_table(table: Any, trial_axis: Any) -> tuple[list[Any], TrialAxis]:
    """By a level of the index, or by a column."""
    index, columns = table.index, list(getattr(table, "columns", ()))
    if isinstance(trial_axis, str) and trial_axis in columns:
        keys, table = pd.Index(table[trial_axis]), table.drop(columns=trial_axis)
    elif trial_axis in index.names or (index.nlevels > 1 and trial_axis in range(index.nlevels)):
        keys = index.get_level_values(trial_axis)
        table = table.droplevel(trial_axis) if index.nlevels > 1 else table.reset_index(drop=True)
    else:
        names = [quoted(name) for name in (*index.names, *columns) if name is not None]
        raise InputError(
            f"trial_axis={trial_axis!r} is no level of this table's index, and no column. Use one "
            f"of {listing(names, 8)}."
        )
    codes, labels = keys.factorize()
    if (codes < 0).any():
        raise InputError(f"Row {np.argmin(codes)}, counted from 0, names no trial. Give it one.")
    recordings = [table.iloc[rows] for rows in pd.Series(codes).groupby(codes).indices.values()]
    if isinstance(table.index, pd.RangeIndex):
        recordings = [each.reset_index(drop=True) for each in recordings]
    return recordings, TrialAxis(0, keys.name or "trial", labels)


def stack_trials(parts: Sequence[Any], axis: TrialAxis) -> Any:
    """A result for each trial as one. Shorter ones end in NaN."""
    if isinstance(parts[0], pd.DataFrame | pd.Series):
        return pd.concat(parts, keys=axis.labels, names=[axis.name])
    if not hasattr(parts[0], "dims"):
        shape = np.max([part.shape for part in parts], axis=0)
        widths = ([(0, more) for more in shape - part.shape] for part in parts)
        padded = [np.pad(p, w, constant_values=np.nan) for p, w in zip(parts, widths, strict=True)]
        return np.stack(padded, axis.position)

    stacked = xr.concat(parts, axis.name, coords="different", compat="equals", join="outer")
    stacked = stacked.assign_coords(
        {axis.name: axis.labels} if axis.coords is None else axis.coords.coords
    )

    def in_place(field: Any) -> Any:
        return field.transpose(*field.dims[1:][: axis.position], axis.name, ...)

    if isinstance(stacked, xr.Dataset):
        return stacked.assign({name: in_place(field) for name, field in stacked.items()})
    return in_place(stacked)


def as_trials(recordings: Sequence[Any], name: str, labels: Sequence[Any] | None) -> Any:
    """Labelled recordings as one, with a first axis of trials. Shorter ones end in gaps."""
    if len({type(each) for each in recordings}) > 1:
        raise InputError("The trials are of different kinds. Give all as tables, or all as arrays.")
    if hasattr(recordings[0], "dims"):
        recordings = [
            each.assign_coords(time=np.arange(each.sizes["time"]))
            if "time" in each.dims and "time" not in each.coords
            else each
            for each in recordings
        ]
    return stack_trials(recordings, TrialAxis(0, name, pd.Index(labels or range(len(recordings)))))


def as_draws(draws: Sequence[Any]) -> Any:
    """Results of one layout as one, with a first axis of draws."""
    first = draws[0]
    taken = {*getattr(first, "dims", ()), *getattr(first, "coords", ())}
    name = "draw_" if "draw" in taken else "draw"
    return stack_trials(draws, TrialAxis(0, name, pd.RangeIndex(len(draws))))


def time_axis_within(first: Any, time_axis: Any, axis: TrialAxis) -> Any:
    """The `time_axis` of all the data, as that of one trial such as the `first`."""
    if time_axis is None and not hasattr(first, "attrs"):
        time_axis = -1
    if isinstance(first, pd.DataFrame | pd.Series) or not isinstance(time_axis, int | np.integer):
        return time_axis
    (position,) = resolve_axes(
        time_axis, 1 + len(first.dims if hasattr(first, "dims") else np.shape(first))
    )
    if position == axis.position:
        raise InputError(f"Axis {position} is both time and the trials. Set time_axis to another.")
    return position - (position > axis.position)
