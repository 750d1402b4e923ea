"""Choosing the sizes of the core's model, fitting it, and reading its operators through time."""

from tvar_jax._dynamics.choice import WantedForm, choose, kind_of, longest_order
from tvar_jax._dynamics.estimation import Series, estimate, require_steps
from tvar_jax._dynamics.history import History
from tvar_jax._dynamics.listing import Pole
from tvar_jax._dynamics.operators import Operators
from tvar_jax._dynamics.overlooked import overlooked
from tvar_jax._dynamics.rank import MAX_RANK, choose_rank, examined
from tvar_jax._dynamics.sizes import Sizes, after_zeros, at_times, led, resized, roomy_times
from tvar_jax._dynamics.solver import Form, Solver, refines, to_host
from tvar_jax._dynamics.transitions import Transition, companion
from tvar_jax._dynamics.trials import Trials

__all__ = [
    "MAX_RANK",
    "Form",
    "History",
    "Operators",
    "Pole",
    "Series",
    "Sizes",
    "Solver",
    "Transition",
    "Trials",
    "WantedForm",
    "after_zeros",
    "at_times",
    "choose",
    "choose_rank",
    "companion",
    "estimate",
    "examined",
    "kind_of",
    "led",
    "longest_order",
    "overlooked",
    "refines",
    "require_steps",
    "resized",
    "roomy_times",
    "to_host",
]
