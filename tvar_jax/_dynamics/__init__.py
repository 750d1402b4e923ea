"""Fitting and reading smooth or switching dynamics, on plain arrays of order-one size."""

from tvar_jax._dynamics.components import Components, principal
from tvar_jax._dynamics.estimation import STAGES, Request, estimate, kind_of
from tvar_jax._dynamics.forecasts import forecast, half_widths, instability, tracked
from tvar_jax._dynamics.history import History, Listing, course, history_of
from tvar_jax._dynamics.model import Model, Tracker
from tvar_jax._dynamics.operators import bridge, eigenvalues, responses
from tvar_jax._dynamics.poles import Pole
from tvar_jax._dynamics.rank import choose_rank
from tvar_jax._dynamics.transitions import Transition, companion
from tvar_jax._dynamics.trials import Trials, one_trial, transform

__all__ = [
    "STAGES",
    "Components",
    "History",
    "Listing",
    "Model",
    "Pole",
    "Request",
    "Tracker",
    "Transition",
    "Trials",
    "bridge",
    "choose_rank",
    "companion",
    "course",
    "eigenvalues",
    "estimate",
    "forecast",
    "half_widths",
    "history_of",
    "instability",
    "kind_of",
    "one_trial",
    "principal",
    "responses",
    "tracked",
    "transform",
]
