"""When a record changed, how surely and in what, and which of its stretches are alike."""

from tvar_jax._regimes.record import Question, RegimeRecord, Stretches
from tvar_jax._regimes.trials import TrialsRecord, record_of, regime_starts
from tvar_jax._regimes.what import Change, most_changed

__all__ = [
    "Change",
    "Question",
    "RegimeRecord",
    "Stretches",
    "TrialsRecord",
    "most_changed",
    "record_of",
    "regime_starts",
]
