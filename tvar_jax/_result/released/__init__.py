"""The arithmetic of penalised fits of formats 1 and 2, frozen with ``earlier_formats``."""

from tvar_jax._result.released.forecaster import Bands, Forecaster, last_columns
from tvar_jax._result.released.model import stand_in
from tvar_jax._result.released.tracker import Tracker

__all__ = ["Bands", "Forecaster", "Tracker", "last_columns", "stand_in"]
