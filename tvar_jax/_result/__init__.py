"""`Fit`: what a fit remembers, what it answers, its summary and its saved form."""

from tvar_jax._result.ahead import wild_warning
from tvar_jax._result.filling import filled
from tvar_jax._result.fit import Fit, load
from tvar_jax._result.signs import choose_signs, signed_in_time
from tvar_jax._result.spikes import fit_spike_share, spike_warning
from tvar_jax._result.state import Bounds, Choices, Outlook, Record, State

__all__ = [
    "Bounds",
    "Choices",
    "Fit",
    "Outlook",
    "Record",
    "State",
    "choose_signs",
    "filled",
    "fit_spike_share",
    "load",
    "signed_in_time",
    "spike_warning",
    "wild_warning",
]
