"""Values that were not seen: forecasts, their intervals, and fills for gaps."""

from tvar_jax._outlook._bands import Bands
from tvar_jax._outlook._bridge import bridged
from tvar_jax._outlook._fills import fill_gaps
from tvar_jax._outlook._folded import choose_folds
from tvar_jax._outlook._forecaster import Forecaster, Past
from tvar_jax._outlook._learn import Excerpt, Wanted, learn, traits_of, wanted
from tvar_jax._outlook._one_step import one_step

__all__ = [
    "Bands",
    "Excerpt",
    "Forecaster",
    "Past",
    "Wanted",
    "bridged",
    "choose_folds",
    "fill_gaps",
    "learn",
    "one_step",
    "traits_of",
    "wanted",
]
