"""A record's change points, and the stretches between them."""

import functools
from typing import NamedTuple

import numpy as np

from tvar_jax._regimes.pooling import kinds
from tvar_jax._regimes.search import ChangeSearch, ChosenCuts
from tvar_jax._regimes.what import Change, change
from tvar_jax._support import InputError, one_blas_thread
from tvar_jax.core._fitted import Amplitudes
from tvar_jax.core._knots import grid
from tvar_jax.core._memories import Priors
from tvar_jax.core._stretch_evidence import SHORTEST

_MOST_COUNTED = 500
_CELLS_EACH = 3  # of the changes that are asked for


class Question(NamedTuple):
    """Which changes count: the best ``number``, or else those whose strength is ``threshold``."""

    number: int | None = None
    threshold: float = 1.0
    noise: bool = False


class Stretches(NamedTuple):
    """n stretches. One with no change before it has a strength of NaN, and None for its change."""

    edges: np.ndarray  # (n + 1,), from 0 to T
    bounds: np.ndarray  # (n, 2), the earliest and the latest time at which each may start
    kind: np.ndarray  # (n,), numbered from 0 as they first occur
    strength: np.ndarray  # (n,), what the cut gains over its price
    changes: list[Change | None]


class RegimeRecord:
    """Amplitudes Y (T, R) at the times ``seen`` (T,), of one recording or of trials of ``ages``."""

    def __init__(
        self,
        Y: np.ndarray,
        seen: np.ndarray,
        ages: np.ndarray | None = None,
        priors: Priors | None = None,
    ) -> None:
        self.Y, self.seen, self.T = Y, seen, len(Y)
        self._ages, self._priors = np.arange(len(Y)) if ages is None else ages, priors
        self._cuts: dict[Question, ChosenCuts] = {}
        self._probabilities: np.ndarray | None = None
        self.stretches = functools.cache(self._stretches)

    def search(self, width: int | None = None) -> ChangeSearch:
        """The search of this record, in cells of their usual width or a smaller one."""
        length = int(np.median(np.diff(np.flatnonzero(self._ages == 0), append=self.T)))
        amplitudes = Amplitudes(self.Y, self._ages, self.seen)
        width = min(grid(self.T)[1], width or self.T)
        return ChangeSearch(amplitudes, length, self._priors or Priors(), width)

    def _find(self, question: Question) -> ChosenCuts:
        count, threshold, noise = question
        if count is None:
            return self.search().above(threshold)
        if count <= _MOST_COUNTED:
            width = max(self.T // max(_CELLS_EACH * count, 1), 1)
            if (cuts := self.search(width).counted(count, noise)) is not None:
                return cuts
        raise InputError(
            f"count is {count}, but a regime needs {SHORTEST} observed steps of these "
            f"{self.T} times, and at most {_MOST_COUNTED} changes can be asked for. Lower it."
        )

    def _answer(self, question: Question) -> ChosenCuts:
        count, threshold, noise = question
        key = Question(threshold=threshold) if count is None else Question(count, noise=noise)
        if key not in self._cuts:
            self._cuts[key] = self._find(key)
        cuts = self._cuts[key]
        return cuts if noise or count is not None else cuts.among(cuts.structural)

    def edges(self, question: Question) -> np.ndarray:
        """The times from 0 to T between which the regimes lie."""
        return np.r_[0, self._answer(question).times[:, 0], self.T]

    @property
    def is_known(self) -> bool:
        """Whether the usual question has been answered."""
        return Question() in self._cuts

    def probability(self, noise: bool) -> np.ndarray:
        """That (T,) of a change at each time."""
        if self._probabilities is None:
            self._probabilities = self.search().probabilities()
        return self._probabilities[int(noise)].copy()

    @one_blas_thread()
    def described(self, question: Question) -> Stretches:
        """The regimes between those edges, all of kind 0."""
        cuts, edges = self._answer(question), self.edges(question)
        changes = [
            change(self.Y, self.seen, edges[i : i + 3], structural or not question.noise)
            for i, structural in enumerate(cuts.structural)
        ]
        bounds, strength = np.r_[[[0, 0]], cuts.times[:, 1:]], np.r_[np.nan, cuts.strength]
        return Stretches(edges, bounds, np.zeros(len(bounds), int), strength, [None, *changes])

    def pooled(self, found: Stretches) -> Stretches:
        """Those stretches of this record, with their kinds."""
        if len(found.kind) <= 1:
            return found
        return found._replace(kind=kinds(self.search(), found.edges, ~np.isnan(found.strength[1:])))

    def _stretches(self, question: Question) -> Stretches:
        return self.pooled(self.described(question))
