"""`Fit`: what a fit remembers, what it answers, its summary and its saved form."""

from tvar_jax._result.assembly import centred_share, ends_of, remember, state_of
from tvar_jax._result.fit import Fit, load
from tvar_jax._result.inputs import fitted_inputs
from tvar_jax._result.origins import wild_warning
from tvar_jax._result.signs import choose_signs
from tvar_jax._result.spikes import fit_spike_share, spike_warning
from tvar_jax._result.state import Bounds, Record, State
from tvar_jax._result.trials import operators_of

__all__ = [
    "Bounds",
    "Fit",
    "Record",
    "State",
    "centred_share",
    "choose_signs",
    "ends_of",
    "fit_spike_share",
    "fitted_inputs",
    "load",
    "operators_of",
    "remember",
    "spike_warning",
    "state_of",
    "wild_warning",
]
