"""When a record changed, how much and in what, and which of its stretches are alike."""

from tvar_jax._regimes.record import Record
from tvar_jax._regimes.trials import TrialsRecord

__all__ = ["Record", "TrialsRecord"]
