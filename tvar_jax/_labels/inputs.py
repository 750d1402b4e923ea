"""Outside inputs in any container, as numbers on the data's times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tvar_jax._compute import fetch
from tvar_jax._labels.layout import Layout
from tvar_jax._labels.table import table_numbers
from tvar_jax._labels.trial_axis import split_trials
from tvar_jax._labels.trials import TrialsLayout
from tvar_jax._labels.values import as_numbers, on_timeline
from tvar_jax._support import InputError, is_instance, listing, pd, quoted
from tvar_jax._time import Timeline, is_dates, regularise, show


class Supplied(NamedTuple):
    """The inputs of one recording, as they were given."""

    values: np.ndarray  # (k, Q), with NaN where there is none
    names: tuple[str, ...]  # empty if they have none
    timeline: Timeline | None

    def first(self, layout: Layout, steps: int) -> int:
        """The position of its first time, beside a `layout` and that many `steps` after it."""
        ours, k, n = layout.timeline, len(self.values), layout.n_times
        if ours and self.timeline:
            if (found := ours.start_of(self.timeline)) is not None:
                return found
            if ours.is_measured and self.timeline.is_measured:
                raise InputError(
                    f"The inputs begin at {show(self.timeline.labels[0])}, which is another sort "
                    f"of time than the data's {layout.name_time(0)}. Convert their times to match."
                )
        if k > n + steps:
            raise InputError(
                f"The inputs have {k:,} times, so they run past the last that is needed, "
                f"{layout.name_time(n + steps - 1)}. {lengths_wanted(n, steps)}"
            )
        return n if k <= steps else 0


def lengths_wanted(n: int, steps: int) -> str:
    """The sentence on how many times inputs without labels must have."""
    counts = f"{steps:,} or {n + steps:,}" if steps else f"{n:,}"
    return f"Inputs are matched by their time labels, or without those must have {counts} times."


def are_names(inputs: Any) -> bool:
    """Whether `inputs` names columns or variables of the data."""
    names = inputs if isinstance(inputs, list | tuple) else [inputs]
    return bool(names) and all(isinstance(name, str) for name in names)


def _keys(data: Any) -> dict[str, Any]:
    named = is_instance(data, "pandas", "DataFrame") or is_instance(data, "xarray", "Dataset")
    return {str(key): key for key in data} if named else {}


def holds(data: Any, names: Sequence[str]) -> bool:
    """Whether the data, or each of a list of recordings, has such columns or variables."""
    if isinstance(data, list | tuple):
        return bool(data) and all(holds(each, names) for each in data)
    row = is_instance(data, "pandas", "Series") and data.index.dtype.kind == "O"
    return bool(names) and set(names) <= ({*map(str, data.index)} if row else _keys(data).keys())


def take_out(data: Any, names: Sequence[str], trial: Any = None) -> tuple[Any, Any]:
    """The data without the columns or variables of these `names`, and those with any `trial`."""
    if isinstance(data, list | tuple) and holds(data, names):
        return tuple(map(list, zip(*(take_out(each, names) for each in data), strict=True)))  # type: ignore[return-value]
    if is_instance(data, "pandas", "Series") and holds(data, names):
        data = data.to_frame().T
    keys = _keys(data)
    if absent := [quoted(name) for name in names if name not in keys]:
        known = f"one of {listing([*map(quoted, keys)], 8)}" if keys else "the values themselves"
        raise InputError(
            f"inputs names {listing(absent)}, but the data has no such column. Give {known}."
        )
    own = [keys[name] for name in names]
    if len(set(own)) == len(keys):
        raise InputError("inputs names every series of the data. Leave those to be explained.")
    if is_instance(data, "xarray", "Dataset"):
        rest = data.drop_vars(own)
        return rest[next(iter(rest))] if len(rest) == 1 else rest, data[own]
    return data.drop(columns=own), data[own + [trial] * (trial in list(data.columns))]


def _table(field: Any, layout: Layout) -> pd.DataFrame:
    """A DataArray, with a row for each time."""
    ours = getattr(next(iter(getattr(layout, "parts", {"": layout}).values())), "time_dim", "time")
    dated = [dim for dim in field.dims if dim in field.indexes and is_dates(field.indexes[dim])]
    times = [dim for dim in (ours, "time", *dated) if dim in field.dims] or field.dims
    if field.ndim > 2 or not field.ndim or (len(times) > 1 and times is field.dims):
        raise InputError(
            f"The inputs lie along {field.dims}. They must lie along {ours!r} and at most one more "
            "dimension, since each is one series for all the data. Average or select the others."
        )
    if field.ndim == 1:
        return pd.DataFrame(
            {0 if field.name is None else field.name: field.values}, field.get_index(times[0])
        )
    return field.transpose(times[0], ...).to_pandas()


def _from_array(inputs: Any, layout: Layout, count: int | None) -> np.ndarray:
    """(k, Q). Time lies as it does in the data, unless only the other way would fit."""
    values = np.asarray(fetch(as_numbers(inputs)), float)
    if values.ndim > 2:
        raise InputError(
            f"The inputs have the shape {values.shape}. Give one series, or a matrix of several."
        )
    if values.ndim < 2:
        return (
            values.reshape(1, -1) if count and values.size == count > 1 else values.reshape(-1, 1)
        )
    time_first = min(layout.time_axes) == 0 and bool(layout.space_shape)
    ways = (values, values.T) if time_first else (values.T, values)
    fitting = [
        way for way in ways if (way.shape[1] == count if count else len(way) == layout.n_times)
    ]
    return fitting[0] if fitting else ways[0] if count else max(ways, key=len)


def _one(inputs: Any, layout: Layout, known: Sequence[str]) -> Supplied:
    if isinstance(inputs, dict):
        inputs = pd.DataFrame(inputs)
    if is_instance(inputs, "xarray", "Dataset"):
        wanted = [key for key in inputs if str(key) in known] or list(inputs)
        tables = {key: _table(inputs[key], layout) for key in wanted}
        named = (
            t.add_prefix(f"{key} ") if inputs[key].ndim > 1 else t for key, t in tables.items()
        )
        inputs = pd.concat(named, axis=1)
    elif is_instance(inputs, "xarray", "DataArray"):
        inputs = _table(inputs, layout)
    elif is_instance(inputs, "pandas", "Series"):
        inputs = inputs.to_frame().T if holds(inputs, known) else inputs.to_frame()
    elif not is_instance(inputs, "pandas", "DataFrame"):
        return Supplied(_from_array(inputs, layout, len(known)), (), None)
    elif layout.kind == "pandas" and layout.time_axes == (1,) and not is_dates(inputs.index):
        inputs = inputs.T
    if holds(inputs, known):
        inputs = inputs[[_keys(inputs)[name] for name in known]]
    if not inputs.size:
        raise InputError("The inputs hold no values. Check how they were selected.")
    try:
        timeline, positions = regularise(inputs.index, layout.timeline)
        values = on_timeline(table_numbers(inputs).astype(float).T, positions).T
    except InputError as error:
        raise InputError(f"In the inputs: {error}") from None
    numbered = list(inputs.columns) == list(range(inputs.shape[1]))
    return Supplied(values, () if numbered else tuple(map(str, inputs.columns)), timeline)


def _each_trial(inputs: Any, layout: TrialsLayout) -> list[Any]:
    """Inputs with no axis of trials go with every trial."""
    count, labelled = len(layout.lengths), hasattr(inputs, "attrs")
    if labelled and layout.is_in(inputs):
        parts, axis = split_trials(inputs, layout.axis.name)
        places = axis.labels.get_indexer(layout.axis.labels)
        if (places < 0).any():
            lacking = quoted(layout.label(int(places.argmin())))
            raise InputError(f"The inputs have no trial {lacking}. Give those of every trial.")
        return [parts[place] for place in places]
    if isinstance(inputs, list | tuple) and len(inputs) == count and np.ndim(inputs[0]):
        return list(inputs)
    if not labelled and np.ndim(inputs) > 1:
        position = min(layout.axis.position, np.ndim(inputs) - 1)
        if np.shape(inputs)[position] == count:
            return list(np.moveaxis(np.asarray(inputs), position, 0))
    return [inputs] * count


def read_inputs(inputs: Any, layout: Layout, known: Sequence[str] = ()) -> list[Supplied]:
    """The `inputs` of each of the `layout`'s spans. `known` are a fit's names for them."""
    if not isinstance(layout, TrialsLayout):
        found = [_one(inputs, layout, known)]
    else:
        parts = enumerate(zip(_each_trial(inputs, layout), layout.sizes, strict=True))
        found = [_one(part, layout.trial(k, size), known) for k, (part, size) in parts]
        found = [
            each._replace(values=each.values[:length]) if len(each.values) == size else each
            for each, length, size in zip(found, layout.lengths, layout.sizes, strict=True)
        ]
    known = known or found[0].names
    for each in found:
        count = len(known) or found[0].values.shape[1]
        renamed = each.names and set(each.names) != set(known) and not is_unnamed(known)
        if each.values.shape[1] != count or (renamed and count > 1):
            given = listing([*map(quoted, each.names)], 8) or f"{each.values.shape[1]} series"
            wanted = listing([*map(quoted, known)], 8) or f"{count} series"
            raise InputError(
                f"The inputs must be {wanted}, but these are {given}. Give just those."
            )
    return found


def default_names(count: int) -> tuple[str, ...]:
    """The names of inputs that came with none."""
    return tuple(f"input_{number}" for number in range(count))


def is_unnamed(names: Sequence[str]) -> bool:
    """Whether they are those."""
    return tuple(names) == default_names(len(names))
