"""The change points of separate recordings, and the regimes that they share."""

from collections.abc import Callable

import numpy as np

from tvar_jax._regimes.record import Record, Stretches
from tvar_jax._support import one_blas_thread

_FEWEST_SEEN = 12  # No fewer times hold two regimes.


class TrialsRecord:
    """Amplitudes Y (T, R) of trials that begin at the `starts`, which end with T.

    `part` gives the record of one trial. A trial's start is an edge, though nothing changed there.
    """

    def __init__(
        self, Y: np.ndarray, seen: np.ndarray, starts: np.ndarray, part: Callable[[int], Record]
    ) -> None:
        self.Y, self.seen, self.starts, self.part = Y, seen, starts, part
        counts = np.diff(np.append(0, np.cumsum(seen))[starts])
        self.searched: list[int] = np.flatnonzero(counts >= _FEWEST_SEEN).tolist()

    def edges(self, count: int | None = None) -> np.ndarray:
        """The times from 0 to T that part the regimes: `count` inside each trial, if given."""
        inside = [self.starts[k] + self.part(k).edges(count) for k in self.searched]
        return np.unique(np.concatenate([self.starts, *inside]))

    def changed(self, edges: np.ndarray) -> list[str | None]:
        """What changed at each inner one of the `edges`."""
        found: dict[int, str] = {}
        for k in self.searched:
            own = edges[(self.starts[k] <= edges) & (edges <= self.starts[k + 1])]
            found |= zip(own[1:-1], self.part(k).changed(own - self.starts[k]), strict=True)
        return [found.get(edge) for edge in edges[1:-1]]

    @one_blas_thread()
    def stretches(self, count: int | None = None) -> Stretches:
        """The regimes between those edges. Kinds are shared by all the trials."""
        edges = self.edges(count)
        strength = np.full(len(edges) - 1, np.nan)
        for k in self.searched:
            own = self.part(k).stretches(count).strength
            strength[np.searchsorted(edges, self.starts[k]) + np.arange(len(own))] = own
        # The step into a trial's first time comes from another trial.
        seen = self.seen & ~np.isin(np.arange(len(self.seen)), self.starts)
        kind = Record(self.Y, seen if seen.any() else self.seen).kinds(
            edges, ~np.isnan(strength[1:])
        )
        return Stretches(edges, kind, strength, [None, *self.changed(edges)])
