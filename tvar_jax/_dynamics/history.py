"""A fitted record through time: its oscillations, and its change points."""

import functools

import numpy as np

from tvar_jax._dynamics.listing import Listing, Pole
from tvar_jax._dynamics.operators import Operators
from tvar_jax._dynamics.trials import Trials
from tvar_jax._regimes import Record, TrialsRecord
from tvar_jax.core import Model

_STEADY = 0.8  # the share of an oscillation's power that one amplitude and one phase explain
_PARTS = 8
_FAST = 128  # periods in the record, from which a cycle could not pass for a run of regimes


def _is_steady(cycle: Pole, z: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the cycle is slow, and keeps its phase and pattern. No cycle holds the `rest`."""
    turn = np.exp(-1j * cycle.values[1] * np.arange(len(rest)))
    held = np.outer(z * turn, cycle.pattern) + rest * turn[:, None]
    periods = cycle.values[1] * len(rest) / (2 * np.pi)
    parts = np.array_split(held, int(np.clip(periods, 2, _PARTS)))
    means = np.array([part.mean(axis=0) for part in parts])
    common = np.sum(np.abs(means.mean(axis=0)) ** 2)
    return bool(periods < _FAST and common > _STEADY * np.sum(np.abs(means) ** 2) / len(parts))


class History:
    """Answers questions about the fitted times, and keeps the answers that took work.

    Fits of the earlier formats have their oscillations measured ``by_regimes``, as they were.
    """

    def __init__(
        self, operators: Operators, model: Model, trials: Trials, by_regimes: bool = False
    ) -> None:
        self._given, self.operators, self._trials = (model, trials, by_regimes), operators, trials
        self.listing = Listing(model, (lambda: self.record.edges()) if by_regimes else None)
        self.part = functools.cache(self._part)

    def __reduce__(self) -> tuple:
        return History, (self.operators, *self._given)

    def _part(self, number: int) -> Record:
        """The record of one trial, in which its slow and steady cycles are no changes."""
        span, (T, _) = self._trials.spans[number], self.operators.amplitudes.shape
        Y, cycles = self.operators.amplitudes[span], self.listing.unbroken
        paths = [cycle.amplitude(T)[span] for cycle in cycles]
        parts = [
            2 * np.outer(z, cycle.pattern).real for cycle, z in zip(cycles, paths, strict=True)
        ]
        rest = Y - sum(parts)
        rest = rest - rest.mean(axis=0)
        each = zip(cycles, paths, parts, strict=True)
        steady = sum(part for cycle, z, part in each if _is_steady(cycle, z, rest))
        return Record(Y, self.operators.observed[span], steady)

    @functools.cached_property
    def record(self) -> Record | TrialsRecord:
        """The record in which changes are sought. Each trial is searched by itself."""
        if not self._trials.separate:
            return self.part(0)
        return TrialsRecord(
            self.operators.amplitudes, self.operators.observed, self._trials.edges, self.part
        )
