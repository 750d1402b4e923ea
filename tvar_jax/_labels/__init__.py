"""Take the labels off the user's data, and put them back on results."""

from tvar_jax._labels.dimensions import names_along, packing_doubt, with_places
from tvar_jax._labels.inputs import (
    Supplied,
    are_names,
    default_names,
    holds,
    lengths_wanted,
    read_inputs,
    take_out,
)
from tvar_jax._labels.layout import Layout
from tvar_jax._labels.naming import find_series, series_index
from tvar_jax._labels.store import layout_from_arrays, layout_to_arrays
from tvar_jax._labels.time_axis import (
    on_valid_time,
    stamps_of,
    time_dimension,
    within_bounds,
)
from tvar_jax._labels.trial_axis import as_draws, as_trials
from tvar_jax._labels.unwrapping import like, match, unwrap
from tvar_jax._labels.variables import as_dataset

__all__ = [
    "Layout",
    "Supplied",
    "are_names",
    "as_dataset",
    "as_draws",
    "as_trials",
    "default_names",
    "find_series",
    "holds",
    "layout_from_arrays",
    "layout_to_arrays",
    "lengths_wanted",
    "like",
    "match",
    "names_along",
    "on_valid_time",
    "packing_doubt",
    "read_inputs",
    "series_index",
    "stamps_of",
    "take_out",
    "time_dimension",
    "unwrap",
    "with_places",
    "within_bounds",
]
