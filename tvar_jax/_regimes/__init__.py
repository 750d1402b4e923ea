"""When a record changed, how much and in what, and which of its stretches are alike."""

from tvar_jax._regimes._record import Record, Stretches
from tvar_jax._regimes._trials import TrialsRecord

__all__ = ["Record", "Stretches", "TrialsRecord"]
