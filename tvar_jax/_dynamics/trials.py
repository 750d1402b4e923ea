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
    def ages(self) -> np.ndarray:
        """How far each time (T,) lies into its trial."""
        return np.arange(self.edges[-1]) - np.repeat(self.edges[:-1], np.diff(self.edges))
