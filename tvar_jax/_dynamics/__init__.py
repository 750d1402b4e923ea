"""Fitting and reading smooth or switching dynamics, on plain arrays of order-one size."""

from tvar_jax._dynamics._components import Components, principal
from tvar_jax._dynamics._estimate import STAGES, Estimate, Request, estimate, kind_of
from tvar_jax._dynamics._forecasts import forecast, half_widths, instability, tracked
from tvar_jax._dynamics._history import History, Listing, course, history_of
from tvar_jax._dynamics._model import Model, Tracker, transform
from tvar_jax._dynamics._operators import bridge, eigenvalues, responses
from tvar_jax._dynamics._poles import Pole
from tvar_jax._dynamics._rank import choose_rank
from tvar_jax._dynamics._transition import Transition, companion
from tvar_jax._dynamics._trials import Trials, one_trial

__all__ = [
    "STAGES",
    "Components",
    "Estimate",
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
