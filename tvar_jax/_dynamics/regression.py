"""The core's regression, for a search that changes its sizes at every turn.

It runs on NumPy's arrays, which need no compiling. The exception is the switching X step, whose
arrays are padded to a few standard shapes.
"""

from collections.abc import Sequence
from itertools import pairwise

import jax
import numpy as np
from scipy.linalg import lapack

from tvar_jax._compute import pad, quick, standard
from tvar_jax._dynamics.banded import solve_path
from tvar_jax._dynamics.lags import Steps
from tvar_jax.core import Switching
from tvar_jax.core._internal import (
    Dynamics,
    Prior,
    Stretches,
    Transitions,
    best_slices,
    jump_sizes,
    penalties,
    predictive_columns,
    switching_path,
    times,
    with_ridge,
)

# Beyond these, a float64 solve no longer sees the data beside the penalty, or the ridge beside it.
MAX_PENALTY = 1e9
MIN_RIDGE = 1e-10

_LEAST_PADDED = 512
_LOOSE = 1e-6  # a coupling that only keeps a trial with no steps from being singular


def _basis(F: np.ndarray) -> np.ndarray:
    """Q of F (n, k) = Q R. At a search's sizes, NumPy's checks take longer than the work."""
    packed, turns, *_ = lapack.dgeqrf(F)
    return lapack.dorgqr(packed[:, : len(turns)], turns)[0]


def _independent(F: np.ndarray, spare: np.ndarray | float = 0.0) -> np.ndarray:
    """F (n, k), with the columns of `spare` for those that depend on earlier ones."""
    left = np.zeros(F.shape[1])
    left[: len(F)] = np.abs(lapack.dgeqrf(F)[0].diagonal())
    return np.where(left > 16 * np.finfo(float).eps * np.linalg.norm(F, axis=0).max(), F, spare)


def predictive_basis(Z: np.ndarray, F: np.ndarray, count: int, ridge: float) -> np.ndarray:
    """The core's `predictive_columns`, made orthonormal. `ridge` is that of one step."""
    return _basis(_independent(*predictive_columns(Z, F, count, ridge * len(Z))))


def _occam(logdet: float, size: int, prior: Prior) -> float:
    """Log det of the posterior's precision over the prior's, for a path of `size` numbers a time.

    The penalties are a Gaussian prior. This and the least objective make the marginal likelihood.
    """
    nothing = np.zeros((len(prior.ridge), 1, 1))
    return logdet - size * solve_path(with_ridge(nothing, prior.ridge), prior.coupling, nothing)[1]


def _switching_path(H: np.ndarray, b: np.ndarray, prior: Prior, tolerance: float) -> np.ndarray:
    """The core's function. Rows and columns of zeros do not change its result."""
    count, rank = b.shape
    n, k = standard(max(count, _LEAST_PADDED), 2), standard(max(rank, 4), 1)
    prior = Prior(np.append(prior.ridge, np.ones(n - count)), pad(prior.coupling, n - 1))
    with jax.enable_x64(True):
        X = quick(switching_path)(pad(H, n, k, k), pad(b, n, k), prior, tolerance)
    return np.asarray(X)[:count, :rank]


class Regression:
    """The steps u_t -> y_t, with one operator for each stretch between `edges`, or for each time.

    G is (k, p, Rt) with orthonormal slices, and X has a row for each operator. Those numbered in
    `joins` begin a new trial, and unless the system is constant owe nothing to the one before.
    """

    def __init__(
        self, steps: Steps, edges: np.ndarray | None = None, joins: Sequence[int] = ()
    ) -> None:
        self.joins = np.array([join for join in joins if join > 0], int)
        (Y, U, seen), (n, self.k) = steps, steps.Y.shape
        self.lengths = np.ones(n, int) if edges is None else np.diff(edges)
        self.count, self.seen = len(self.lengths), int(seen.sum())
        self.YY, self.energies = Y.T @ Y, np.sum(Y**2, axis=1)
        self._data: Transitions | Stretches = Transitions(Y, U)
        if edges is not None:
            both, p = np.hstack([U, Y]), U.shape[1]
            moments = np.array([U[a:b].T @ both[a:b] for a, b in pairwise(edges)])
            self._data = Stretches(moments[:, :, :p].copy(), moments[:, :, p:].copy())
            self.energies = np.add.reduceat(self.energies, edges[:-1])

    @classmethod
    def evenly(cls, steps: Steps, most: int) -> "Regression":
        """With at most that many stretches of equal length."""
        n = len(steps.Y)
        return cls(steps, np.append(np.arange(0, n, -(-n // most)), n))

    def _prior(self, dynamics: Dynamics, X: np.ndarray | None = None) -> Prior:
        """The penalties. Given X, a switching penalty becomes the quadratic that touches it."""
        coupling = np.full(self.count - 1, float(dynamics.penalty))
        if not isinstance(dynamics, Switching):
            coupling /= (self.lengths[1:] + self.lengths[:-1]) / 2
        elif X is not None:
            coupling /= jump_sizes(X)
        if isinstance(dynamics, Switching) or dynamics.penalty < MAX_PENALTY:
            coupling[self.joins - 1] = np.minimum(coupling[self.joins - 1], _LOOSE)
        return Prior(float(dynamics.ridge) * self.lengths, coupling)

    def operators(self, dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray, float]:
        """Smooth B (count, k, p) of any time rank, its errors' scatter (k, k), and Occam's term.

        Every row of B_t is then the same small regression, and the term is that of one row. The
        scatter includes the penalties.
        """
        (UU, UY), prior = self._data, self._prior(dynamics)
        B, logdet = solve_path(with_ridge(UU, prior.ridge), prior.coupling, UY)
        change, over = np.diff(B, axis=0), ((0, 1), (0, 1))
        gain = np.tensordot(B, 2 * UY - UU @ B - prior.ridge[:, None, None] * B, over)
        gain -= np.tensordot(change, prior.coupling[:, None, None] * change, over)
        return B.mT, self.YY - (gain + gain.T) / 2, _occam(logdet, B.shape[1], prior)

    def _smooth_path(self, G: np.ndarray, prior: Prior) -> tuple[np.ndarray, float]:
        H, b = self._data.for_path(G)
        X, logdet = solve_path(with_ridge(H, prior.ridge), prior.coupling, b[:, :, None])
        return X[:, :, 0], logdet

    def path(self, G: np.ndarray, dynamics: Dynamics, tolerance: float = 1e-8) -> np.ndarray:
        """The best X."""
        if isinstance(dynamics, Switching):
            return _switching_path(*self._data.for_path(G), self._prior(dynamics), tolerance)
        return self._smooth_path(G, self._prior(dynamics))[0]

    def slices(self, G: np.ndarray, X: np.ndarray, dynamics: Dynamics) -> np.ndarray:
        """Orthonormal slices that suit X better than G does."""
        used = _independent(X).any(axis=0)
        Q = np.zeros(X.shape)
        Q[:, used] = _basis(X[:, used])
        return orthonormal(best_slices(self._data, G @ (X.T @ Q), Q, self._prior(dynamics, X)))

    def alternate(self, G: np.ndarray, dynamics: Dynamics, rounds: int) -> np.ndarray:
        """The slices after that many rounds of the X step and the G step."""
        for _ in range(rounds):
            G = self.slices(G, self.path(G, dynamics), dynamics)
        return G

    def errors(self, G: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Σ ‖y_t − B_t u_t‖² for each operator: (count,)."""
        H, b = self._data.for_path(G)
        return np.maximum(self.energies - np.vecdot(X, 2 * b - times(H, X)), 0)

    def objective(self, G: np.ndarray, X: np.ndarray, dynamics: Dynamics) -> float:
        """The penalised objective."""
        price = penalties(X, self._prior(dynamics), isinstance(dynamics, Switching))
        return float(self.errors(G, X).sum() / 2 + price)

    def surprise(self, G: np.ndarray, dynamics: Dynamics) -> float:
        """−2 log marginal likelihood of the smooth model with slices G, up to a constant."""
        X, logdet = self._smooth_path(G, prior := self._prior(dynamics))
        misfit = self.objective(G, X, dynamics) + self.seen * 1e-14
        return float(self.seen * self.k * np.log(misfit) + _occam(logdet, G.shape[2], prior))


def orthonormal(G: np.ndarray) -> np.ndarray:
    """Orthonormal slices (k, p, Rt) with the span of those of G."""
    return _basis(G.reshape(-1, G.shape[2])).reshape(G.shape)
