"""Fitting and reading smooth or switching dynamics, on plain arrays of order-one size."""

from tvar_jax._dynamics._estimate import estimate
from tvar_jax._dynamics._forecasts import forecast, forecast_interval, one_step
from tvar_jax._dynamics._operators import bridge, eigenvalues
from tvar_jax._dynamics._rank import choose_rank
from tvar_jax._dynamics._tracker import Tracker, change_points, track, transform

__all__ = [
    "Tracker",
    "bridge",
    "change_points",
    "choose_rank",
    "eigenvalues",
    "estimate",
    "forecast",
    "forecast_interval",
    "one_step",
    "track",
    "transform",
]
