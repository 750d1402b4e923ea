"""Part the user's data into its numbers and its layout: the fitted data, and any that follows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tvar_jax._labels.containers import unwrap_like, unwrap_one
from tvar_jax._labels.layout import Layout
from tvar_jax._labels.trial_axis import split_trials, time_axis_within
from tvar_jax._labels.trials import TrialsLayout, end_to_end
from tvar_jax._labels.variables import VariablesLayout, stacked_variables
from tvar_jax._support import InputError, xr


def unwrap(
    data: Any, time_axis: Any = None, trial_axis: Any = None, missing: Sequence[float] = ()
) -> tuple[Any, Layout]:
    """The values (*space, T) of `data` on a regular timeline, and the layout that labels results.

    The values are NaN where missing, keep their dtype and device, and are a view where they can be.
    `time_axis` is an axis, a dimension's name, or a tuple of either to merge in C order. Trials are
    laid end to end, each without the last times that hold only NaN or the `missing` sentinels.

    >>> values, layout = unwrap(np.zeros((30, 4, 5)), time_axis=0)
    >>> values.shape, layout.n_series, layout.n_times
    ((4, 5, 30), 20, 30)
    """
    if trial_axis is None:
        return unwrap_one(data, time_axis)
    recordings, axis = split_trials(data, trial_axis)
    if not recordings:
        raise InputError("The data has no trials. Check how it was selected.")
    longest = max(recordings, key=lambda each: getattr(each, "size", 0))
    _, model = unwrap_one(longest, time_axis_within(longest, time_axis, axis))
    return end_to_end([match(model, each) for each in recordings], axis, missing)


def match(layout: Layout, new: Any, missing: Sequence[float] = ()) -> tuple[Any, Layout]:
    """Unwrap other data of the same series, put in the order of `layout` by their labels.

    After a fit of trials, it may hold any number of trials, or be one recording.
    """
    if isinstance(layout, TrialsLayout):
        if not layout.is_in(new):
            return match(layout.one, new)
        recordings, axis = layout.split(new)
        return end_to_end([match(layout.one, each) for each in recordings], axis, missing)
    if isinstance(layout, VariablesLayout):
        dataset = layout.dataset(new)
        matched = {name: match(part, dataset[name]) for name, part in layout.parts.items()}
        return stacked_variables(matched, layout.attrs)
    values, own = unwrap_like(new, layout)
    return layout.arrange(values, own), layout.with_times_of(own) if type(own) is type(
        layout
    ) else own


def like(layout: Layout, original: Any, matrix: np.ndarray) -> Any:
    """Give `matrix` (n_series, k), as `match` orders it, the `original`'s own order and labels."""
    if isinstance(layout, TrialsLayout):
        pairs = zip(layout.split(original)[0], layout.parted(matrix.T, 0), strict=True)
        parts = [like(layout.one, each, rows.T) for each, (_, rows) in pairs]
        return layout.stacked(parts, layout.axis.position)
    if isinstance(layout, VariablesLayout):
        dataset, rows = layout.dataset(original), layout.variables
        fields = {n: like(part, dataset[n], matrix[rows[n]]) for n, part in layout.parts.items()}
        return xr.Dataset(fields, attrs=dataset.attrs)
    _, own = unwrap_like(original, layout)
    numbered = np.arange(own.n_series).reshape(*own.space_shape, 1)
    order = layout.arrange(numbered, own).ravel()
    return own.restore(
        matrix[np.argsort(order)] if (np.diff(order) != 1).any() else matrix, original
    )
