"""Fitted dynamics, with the little that they remember of the data. Nothing here grows with d N."""

from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics.lags import Steps, transitions
from tvar_jax._dynamics.transitions import Transition
from tvar_jax.core import Params
from tvar_jax.core._internal import Dynamics, has_level, scale_level, slices


class Tracker(NamedTuple):
    """The data as the dynamics saw it."""

    size: np.ndarray  # (), the root mean square of ‖s_t‖, which is the unit of the rest
    amplitudes: np.ndarray  # (T, R), Wᵀ s_t
    observed: np.ndarray  # (T,), bool
    noise: np.ndarray  # (T,), the variance of one series outside the span of W
    recent: int  # the lags that V reads one by one
    strict: int  # those that must have been observed for a step to count


class Model(NamedTuple):
    """The dynamics as they act on the weights a of W in s = W a."""

    params: Params  # W is (n, R), and V is (d R, P): it reads amplitudes
    dynamics: Dynamics
    tracker: Tracker
    transition: Transition

    @property
    def order(self) -> int:
        """d."""
        return len(self.params.V) // len(self.params.G)

    @property
    def scaled(self) -> Params:
        """The params in float64, with W as the identity and any level in the tracker's unit."""
        _, G, V, X = (np.asarray(factor, float) for factor in self.params)
        return scale_level(Params(np.eye(len(G)), G, V, X), 1 / self.tracker.size)

    def operators(self, rows: np.ndarray | slice) -> np.ndarray:
        """B_t (n, R, P), or (n, R, P + 1) with a level, for those rows of X."""
        params = self.scaled
        return np.tensordot(params.X[rows], slices(params), (1, 2))

    def steps(self, amplitudes: np.ndarray, observed: np.ndarray) -> Steps:
        """The T - d steps of `amplitudes` (T, R) in the tracker's unit."""
        V = np.asarray(self.params.V, float).reshape(self.order, len(self.params.G), -1)
        every = transitions(amplitudes, V, has_level(self.params), observed, self.tracker.strict)
        return every.between(self.order, len(amplitudes))

    def active(self, steps: Steps) -> tuple[Steps, np.ndarray]:
        """The steps and the slices of G, without the modes that were left out as noise."""
        G, P = slices(self.scaled), self.params.V.shape[1]
        k, p, _ = (1 + indices.max(initial=0) for indices in np.nonzero(G[:, :P]))
        columns, time_rank = np.r_[:p, P : G.shape[1]], 1 + np.nonzero(G)[2].max(initial=0)
        return Steps(steps.Y[:, :k], steps.U[:, columns], steps.seen), G[:k, columns, :time_rank]
