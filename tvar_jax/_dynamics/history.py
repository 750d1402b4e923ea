"""A fitted record through time: its oscillations, and its change points."""

import functools

from tvar_jax._dynamics.listing import Listing
from tvar_jax._dynamics.operators import Operators
from tvar_jax._dynamics.trials import Trials
from tvar_jax._regimes import Question, RegimeRecord, TrialsRecord, record_of
from tvar_jax.core import Model


class History:
    """Answers questions about the fitted times, and keeps the answers that took work.

    Fits of the earlier formats have their oscillations measured ``by_regimes``, as they were.
    """

    def __init__(
        self, operators: Operators, model: Model, trials: Trials, by_regimes: bool = False
    ) -> None:
        self._given, self.operators, self._trials = (model, trials, by_regimes), operators, trials
        edges = (lambda: self.record.edges(Question())) if by_regimes else None
        self.listing = Listing(model, edges)

    def __reduce__(self) -> tuple:
        return History, (self.operators, *self._given)

    def part(self, number: int) -> RegimeRecord:
        """The record of one trial."""
        return self.record.parts[number] if isinstance(self.record, TrialsRecord) else self.record

    @functools.cached_property
    def record(self) -> RegimeRecord | TrialsRecord:
        """The record in which changes are sought. Each trial is searched by itself."""
        model, _, earlier = self._given
        if earlier:
            return record_of(self.operators.amplitudes, self._trials.ages, self.operators.observed)
        return record_of(*model.amplitudes)
