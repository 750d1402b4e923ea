"""Take the labels off the user's data, and put them back on results."""

from tvar_jax._labels.layout import Layout
from tvar_jax._labels.store import layout_from_arrays, layout_to_arrays
from tvar_jax._labels.trial_axis import as_trials
from tvar_jax._labels.unwrapping import like, match, unwrap
from tvar_jax._labels.variables import as_dataset

__all__ = [
    "Layout",
    "as_dataset",
    "as_trials",
    "layout_from_arrays",
    "layout_to_arrays",
    "like",
    "match",
    "unwrap",
]
