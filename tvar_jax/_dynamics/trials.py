"""Dynamics from separate recordings, which share W, G and V and have no step in common.

For the search for oscillations, an unseen time is put between each two trials.
"""

import functools
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics.changes import record_of
from tvar_jax._dynamics.poles import Pole, find_poles
from tvar_jax._regimes import Record, TrialsRecord

_FAINTEST = 1e-3  # of the variance


class Trials(NamedTuple):
    """Where K recordings lie among T times."""

    edges: np.ndarray  # (K + 1,), from 0 to T
    separate: bool = False  # false for a plain record, which is its own one trial

    @classmethod
    def of(cls, spans: list[slice], separate: bool) -> "Trials":
        """Those that take up these times."""
        return cls(np.array([0, *(span.stop for span in spans)]), separate)

    @property
    def spans(self) -> list[slice]:
        """The times of each."""
        return [slice(*ends) for ends in pairwise(self.edges.tolist())]

    @property
    def joins(self) -> np.ndarray:
        """Where the times (K - 1,) that `spaced` adds come to lie."""
        return self.edges[1:-1] + np.arange(len(self.edges) - 2)

    @property
    def ages(self) -> np.ndarray:
        """How far each time (T,) lies into its trial."""
        return np.arange(self.edges[-1]) - np.repeat(self.edges[:-1], np.diff(self.edges))

    def spaced(self, A: np.ndarray) -> np.ndarray:
        """A (T, ...) with a row of zeros between each two trials."""
        return np.insert(A, self.edges[1:-1], 0, axis=0) if len(self.joins) else A

    def packed(self, A: np.ndarray) -> np.ndarray:
        """The inverse of `spaced`. If A lacks its first d rows, so does the result."""
        d = self.edges[-1] + len(self.joins) - len(A)
        whole = np.concatenate([A[:1]] * d + [A])
        return np.delete(whole, self.joins, axis=0)[d:] if len(self.joins) else A


def find_in_trials(Y: np.ndarray, observed: np.ndarray, trials: Trials) -> list[Pole]:
    """The oscillations that all the trials of Y (T, k) share, strongest first.

    A phase does not carry from one trial to the next, so they are sought as poles and not as lines.
    """
    spread = Y[observed].std(axis=0)
    varying = spread > 1e-9 * spread.max() + 1e-12 * np.abs(Y[observed]).max()
    if not varying.any():
        return []
    scaled, back = Y[:, varying] / spread.max(), spread.max() * np.eye(len(spread))[varying]
    poles = find_poles(*map(trials.spaced, (scaled, observed, trials.ages)))
    poles = [
        p._replace(pattern=p.pattern @ back, amplitude=trials.packed(p.amplitude)) for p in poles
    ]
    least = _FAINTEST * np.sum(spread**2)
    return sorted((pole for pole in poles if pole.power > least), key=lambda pole: -pole.power)


def record_of_trials(
    Y: np.ndarray, observed: np.ndarray, cycles: list[Pole], trials: Trials
) -> TrialsRecord:
    """The record of Y (T, R) in which each trial is searched for changes by itself."""

    @functools.cache
    def part(number: int) -> Record:
        span = trials.spans[number]
        return record_of(Y[span], observed[span], [cycle.during(span) for cycle in cycles])

    return TrialsRecord(Y, observed, trials.edges, part)
