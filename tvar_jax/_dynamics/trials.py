"""Where separate recordings lie, which share one model and have no step in common."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np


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
