"""The change points of separate recordings, and the regimes that they share."""

import functools

import numpy as np

from tvar_jax._regimes.record import Question, RegimeRecord, Stretches

_FEWEST_SEEN = 12  # No fewer times hold two regimes.


class TrialsRecord:
    """Amplitudes Y (T, R) of trials that begin at the ``starts``, which end with T.

    Each trial is searched by itself. Its start is an edge, though nothing changed there.
    """

    def __init__(self, Y: np.ndarray, seen: np.ndarray, starts: np.ndarray) -> None:
        lengths = np.diff(starts)
        self._whole = RegimeRecord(Y, seen, np.arange(len(Y)) - np.repeat(starts[:-1], lengths))
        self._starts, spans = starts, map(slice, starts[:-1], starts[1:])
        self.parts = [RegimeRecord(Y[span], seen[span]) for span in spans]
        self._searched = [k for k, part in enumerate(self.parts) if part.seen.sum() >= _FEWEST_SEEN]
        self.stretches = functools.cache(self._stretches)

    def edges(self, question: Question) -> np.ndarray:
        """The times from 0 to T that part the regimes. A count is for each trial."""
        inside = [self._starts[k] + self.parts[k].edges(question) for k in self._searched]
        return np.unique(np.concatenate([self._starts, *inside]))

    @property
    def is_known(self) -> bool:
        """Whether the usual question has been answered."""
        return bool(self._searched) and all(self.parts[k].is_known for k in self._searched)

    def probability(self, noise: bool) -> np.ndarray:
        """That (T,) of a change at each time."""
        found = np.zeros(self._whole.T)
        for k in self._searched:
            found[self._starts[k] : self._starts[k + 1]] = self.parts[k].probability(noise)
        return found

    def _stretches(self, question: Question) -> Stretches:
        edges = self.edges(question)
        n, bounds = len(edges) - 1, np.repeat(edges[:-1, None], 2, axis=1)
        found = Stretches(edges, bounds, np.zeros(n, int), np.full(n, np.nan), [None] * n)
        for k in self._searched:
            own, first = self.parts[k].described(question), np.searchsorted(edges, self._starts[k])
            rows = slice(first, first + len(own.kind))
            found.strength[rows], found.changes[rows] = own.strength, own.changes
            found.bounds[rows] = own.bounds + self._starts[k]
        return self._whole.pooled(found)


def record_of(Y: np.ndarray, ages: np.ndarray, held: np.ndarray) -> RegimeRecord | TrialsRecord:
    """That of amplitudes Y (T, R), whose times have those ``ages``, and ``held`` any value."""
    Y, seen, starts = np.asarray(Y, float), np.asarray(held) > 0, np.flatnonzero(ages == 0)
    return (
        TrialsRecord(Y, seen, np.r_[starts, len(Y)]) if len(starts) > 1 else RegimeRecord(Y, seen)
    )


def regime_starts(Y: np.ndarray, ages: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Whether each of those T times is a change point."""
    return np.isin(np.arange(len(Y)), record_of(Y, ages, held).edges(Question())) & (ages > 0)
