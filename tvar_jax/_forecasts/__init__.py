"""Values that were not seen: forecasts, their intervals, and fills for gaps."""

from tvar_jax._forecasts.backtest import Excerpt, Wanted, learn, traits_of, wanted
from tvar_jax._forecasts.bands import Bands
from tvar_jax._forecasts.fills import fill_gaps
from tvar_jax._forecasts.folded import choose_folds
from tvar_jax._forecasts.forecaster import Forecaster, Past
from tvar_jax._forecasts.stepwise import one_step

__all__ = [
    "Bands",
    "Excerpt",
    "Forecaster",
    "Past",
    "Wanted",
    "choose_folds",
    "fill_gaps",
    "learn",
    "one_step",
    "traits_of",
    "wanted",
]
