"""The core's regression, called from NumPy for data of any size.

A search changes sizes at every turn. Arrays are padded with zeros to a few standard shapes, so
that it does not spend its time compiling, and fits of other lengths share its programs.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import jax
import numpy as np

from tvar_jax._dynamics._lags import Steps
from tvar_jax._quick import quick
from tvar_jax.core import _memory, _regression
from tvar_jax.core._dynamics import Dynamics, Switching

# Beyond these, a float64 solve no longer sees the data beside the penalty, or the ridge beside it.
MAX_PENALTY = 1e9
MIN_RIDGE = 1e-10


def standard(size: int, least: int = 4) -> int:
    """The next power of two, from `least` on; from 16 on, also the halfway sizes."""
    power = max(1 << (size - 1).bit_length(), least)
    return 3 * power // 4 if power >= max(16, 2 * least) and size <= 3 * power // 4 else power


def pad(A: np.ndarray, *shape: int) -> np.ndarray:
    """A with zeros after its end along each axis, up to `shape`."""
    padded = np.zeros(shape, A.dtype)
    padded[tuple(map(slice, A.shape))] = A
    return padded


def _call(kernel: Callable[..., Any], *arguments: Any) -> Any:
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, quick(kernel)(*arguments))


def _moments(*blocks: np.ndarray) -> list[np.ndarray]:
    size = 1 << max(max(max(block.shape) for block in blocks) - 1, 15).bit_length()
    return [pad(block, *[size] * block.ndim) for block in blocks]


def canonical(ZZ: np.ndarray, ZF: np.ndarray, FF: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The core's function of that name, with no ridge."""
    V, correlations = _call(_memory.canonical, *_moments(ZZ, ZF, FF), 0.0)
    return V[: len(ZZ), : len(ZZ)], correlations[: len(ZZ)]


def predictive_basis(Z: np.ndarray, F: np.ndarray, count: int, ridge: float) -> np.ndarray:
    """The core's function, for rows of the past Z (n, q) and of the future F (n, h).

    The last `count` columns of F are the very next time. `ridge` is that of one step.
    """
    first = np.arange(F.shape[1]) >= F.shape[1] - count
    moments = _moments(Z.T @ Z, Z.T @ F, F.T @ F, first)
    basis = _call(_memory.predictive_basis, *moments, float(ridge * len(Z)))
    # A direction that the data lacks may have strayed into the padding.
    return np.linalg.qr(basis[: Z.shape[1], : Z.shape[1]])[0]


class Regression:
    """The steps u_t -> y_t, with one operator for each stretch between `edges`, or for each time.

    G is (k, p, Rt) with orthonormal slices, and X has a row for each operator.
    """

    def __init__(self, steps: Steps, edges: np.ndarray | None = None, room: int = 512) -> None:
        (n, self.k), self.p = steps.Y.shape, steps.U.shape[1]
        self.lengths = np.ones(n, int) if edges is None else np.diff(edges)
        self.count, self.seen = len(self.lengths), int(steps.seen.sum())
        self._sizes = m, k, p = standard(self.count, room), standard(self.k), standard(self.p)
        self.YY = steps.Y.T @ steps.Y
        self.energies = np.sum(steps.Y**2, axis=1)
        data: _regression.Steps | _regression.Stretches
        if edges is None:
            data = _regression.Steps._make([pad(steps.Y, m, k), pad(steps.U, m, p)])
        else:
            UU, UY = np.zeros((m, p, p)), np.zeros((m, p, k))
            for i, (start, stop) in enumerate(pairwise(edges)):
                U = steps.U[start:stop]
                UU[i, : self.p, : self.p] = U.T @ U
                UY[i, : self.p, : self.k] = U.T @ steps.Y[start:stop]
            data = _regression.Stretches._make([UU, UY])
            self.energies = np.add.reduceat(self.energies, edges[:-1])
        with jax.enable_x64(True):
            self._data = jax.device_put(data)

    @classmethod
    def evenly(cls, steps: Steps, most: int) -> "Regression":
        """With at most that many stretches of equal length."""
        n = len(steps.Y)
        return cls(steps, np.append(np.arange(0, n, -(-n // most)), n), most)

    def _prior(self, dynamics: Dynamics, X: np.ndarray | None = None) -> _regression.Prior:
        """The penalties. Given X, a switching penalty becomes the quadratic that touches it."""
        m, lengths = self._sizes[0], self.lengths
        coupling = np.full(self.count - 1, float(dynamics.penalty))
        if not isinstance(dynamics, Switching):
            coupling /= (lengths[1:] + lengths[:-1]) / 2
        elif X is not None:
            coupling /= _call(_regression.jump_sizes, self._path(X))[: self.count - 1]
        ridge = np.append(dynamics.ridge * lengths, np.ones(m - self.count))
        return _regression.Prior._make([ridge, pad(coupling, m - 1)])

    def _path(self, X: np.ndarray) -> np.ndarray:
        return pad(X, self._sizes[0], standard(X.shape[1]))

    def _slices(self, G: np.ndarray) -> np.ndarray:
        return pad(G, *self._sizes[1:], standard(G.shape[2]))

    def _equations(self, G: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _call(_regression.normal_equations, self._data, self._slices(G))

    def operators(self, dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray, float]:
        """Smooth B (count, k, p) of any time rank, its errors' scatter (k, k), and Occam's term."""
        B, explained, occam = _call(_regression.free_path, self._data, self._prior(dynamics))
        scatter = self.YY - explained[: self.k, : self.k]
        return B[: self.count, : self.p, : self.k].mT, scatter, float(occam)

    def path(self, G: np.ndarray, dynamics: Dynamics, tolerance: float = 1e-8) -> np.ndarray:
        """The best X."""
        arguments = *self._equations(G), self._prior(dynamics)
        if isinstance(dynamics, Switching):
            X = _call(_regression.switching_path, *arguments, tolerance)
        else:
            X = _call(_regression.smooth_path, *arguments)[0]
        return X[: self.count, : G.shape[2]]

    def slices(self, G: np.ndarray, X: np.ndarray, dynamics: Dynamics) -> np.ndarray:
        """Orthonormal slices that suit X better than G does."""
        arguments = self._slices(G), self._path(X), self._prior(dynamics, X)
        found = _call(_regression.next_slices, self._data, *arguments)
        return orthonormal(found[: self.k, : self.p, : G.shape[2]])

    def alternate(self, G: np.ndarray, dynamics: Dynamics, rounds: int) -> np.ndarray:
        """The slices after that many rounds of the X step and the G step."""
        for _ in range(rounds):
            G = self.slices(G, self.path(G, dynamics), dynamics)
        return G

    def errors(self, G: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Σ ‖y_t − B_t u_t‖² for each operator: (count,)."""
        gains = _call(_regression.gains, self._data, self._slices(G), self._path(X))
        return np.maximum(self.energies - gains[: self.count], 0)

    def objective(self, G: np.ndarray, X: np.ndarray, dynamics: Dynamics) -> float:
        """The penalised objective."""
        switching = isinstance(dynamics, Switching)
        penalties = _call(_regression.penalties, self._path(X), self._prior(dynamics), switching)
        return float(self.errors(G, X).sum() / 2 + penalties)

    def surprise(self, G: np.ndarray, dynamics: Dynamics) -> float:
        """−2 log marginal likelihood of the smooth model with slices G, up to a constant."""
        X, occam = _call(_regression.smooth_path, *self._equations(G), self._prior(dynamics))
        misfit = self.objective(G, X[: self.count, : G.shape[2]], dynamics) + self.seen * 1e-14
        return float(self.seen * self.k * np.log(misfit) + occam)


def orthonormal(G: np.ndarray) -> np.ndarray:
    """Orthonormal slices (k, p, Rt) with the span of those of G."""
    return np.linalg.qr(G.reshape(-1, G.shape[2]))[0].reshape(G.shape)
