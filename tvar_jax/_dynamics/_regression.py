"""The penalised regression of y_t on u_t in NumPy, for trying many settings quickly.

A search changes shapes at every turn, and would spend its time compiling if it ran in JAX. All
data here is divided by √m, so the penalties are those of `Smooth` and `Switching`.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cho_solve_banded, cholesky_banded

from tvar_jax._threads import one_blas_thread
from tvar_jax.core._dynamics import ROUNDING, Dynamics, Smooth, Switching

# Beyond these, a float64 solve no longer sees the data beside the penalty, or the ridge beside it.
MAX_PENALTY = 1e9
MIN_RIDGE = 1e-10
_NEWTON_STEPS = 60


class Steps(NamedTuple):
    """The transitions u_t -> y_t. Those that touch an unseen time are rows of zeros."""

    Y: np.ndarray  # (n, k)
    U: np.ndarray  # (n, p)
    seen: np.ndarray  # (n,), bool

    def only(self, keep: np.ndarray) -> "Steps":
        """The same times, with those outside `keep` (n,) unseen."""
        return Steps(self.Y * keep[:, None], self.U * keep[:, None], self.seen & keep)

    def between(self, start: int, stop: int) -> "Steps":
        """The steps from `start` up to `stop`."""
        return Steps(self.Y[start:stop], self.U[start:stop], self.seen[start:stop])


def lagged(amplitudes: np.ndarray, order: int, observed: np.ndarray | None = None) -> Steps:
    """Pair each row of amplitudes (T, k) with the `order` rows before it, newest first."""
    T = len(amplitudes)
    windows = [slice(order - lag, T - lag) for lag in range(order + 1)]
    Y, *lags = (amplitudes[window] for window in windows)
    steps = Steps(Y, np.hstack(lags), np.ones(T - order, bool))
    if observed is None:
        return steps
    return steps.only(np.all([np.asarray(observed, bool)[window] for window in windows], axis=0))


def factor_path(H: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """The banded Cholesky factor of Σ x_tᵀ H_t x_t + Σ Δx_tᵀ C_t Δx_t.

    H is (n, k, k). The coupling is (n - 1,) for multiples of the identity, or (n - 1, k, k).
    """
    n, k, _ = H.shape
    scalar = coupling.ndim == 1
    columns = np.zeros((n, k, k + 1 if scalar else 2 * k))
    if scalar:
        columns[:-1, :, k] = -coupling[:, None]
        columns[:, :, 0] = (np.append(coupling, 0) + np.append(0, coupling))[:, None]
    else:
        H = H.copy()
        H[:-1] += coupling
        H[1:] += coupling
    for j in range(k):
        columns[:, j, : k - j] += H[:, j, j:]
        if not scalar:
            columns[:-1, j, k - j : 2 * k - j] = -coupling[:, j]
    columns[:, :, 0] *= 1 + 2e-15 * k  # Rounding must not leave a negative pivot.
    columns[:, :, 0] += MIN_RIDGE**2
    return cholesky_banded(columns.reshape(n * k, -1).T, True, lower=True, check_finite=False)


def solve_path(factor: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Solve with `factor_path`'s result, for b (n, k) or (n, k, columns)."""
    flat = b.reshape(factor.shape[1], -1)
    return cho_solve_banded((factor, True), flat, check_finite=False).reshape(b.shape)


def _design(steps: Steps, G: np.ndarray) -> np.ndarray:
    """E_t (n, k, Rt), with E_t x_t = B_t u_t for G (k, p, Rt)."""
    k, p, Rt = G.shape
    return (steps.U @ G.swapaxes(0, 1).reshape(p, -1)).reshape(-1, k, Rt)


def _normal_equations(steps: Steps, G: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    E = _design(steps, G)
    return E.mT.copy() @ E + ridge * np.eye(G.shape[2]), np.einsum("tac,ta->tc", E, steps.Y)


def _gradient(H: np.ndarray, b: np.ndarray, X: np.ndarray, pull: np.ndarray) -> np.ndarray:
    return np.einsum("tij,tj->ti", H, X) - b - np.diff(pull, axis=0, prepend=0, append=0)


def _level_error(H: np.ndarray, b: np.ndarray, X: np.ndarray) -> np.ndarray:
    """The constant (Rt,) that is best taken from every x_t.

    A banded factor loses it to rounding beside a large penalty, on which it does not depend.
    """
    return np.linalg.lstsq(H.sum(axis=0), np.einsum("tij,tj->i", H, X) - b.sum(axis=0))[0]


def residuals(steps: Steps, G: np.ndarray, X: np.ndarray) -> np.ndarray:
    """y_t − B_t u_t (n, k)."""
    return steps.Y - np.einsum("tac,tc->ta", _design(steps, G), X)


def smooth_path(steps: Steps, G: np.ndarray, penalty: float, ridge: float) -> np.ndarray:
    """The best X (n, Rt) under the smooth penalty, for G (k, p, Rt) with orthonormal slices."""
    H, b = _normal_equations(steps, G, ridge)
    factor = factor_path(H, np.full(len(H) - 1, penalty))
    X = solve_path(factor, b)
    # The factor loses digits to a large penalty. The gradient does not, and wins them back.
    X -= _level_error(H, b, X)
    return X - solve_path(factor, _gradient(H, b, X, penalty * np.diff(X, axis=0)))


def switching_path(
    steps: Steps, G: np.ndarray, penalty: float, ridge: float, tolerance: float = 1e-8
) -> np.ndarray:
    """The best X (n, Rt) under the switching penalty, for G (k, p, Rt) with orthonormal slices.

    Reweighting alone would take thousands of solves to settle. This is the primal-dual Newton
    method of Chan, Golub and Mulet, which carries each jump's direction as a variable of its own.
    """
    H, b = _normal_equations(steps, G, ridge)
    X, identity = np.zeros_like(b), np.eye(b.shape[1])
    direction = np.zeros_like(X[1:])
    for _ in range(_NEWTON_STEPS):
        jumps = np.diff(X, axis=0)
        length = np.sqrt(np.sum(jumps**2, axis=1, keepdims=True) + ROUNDING**2)
        unit = jumps / length
        outer = direction[:, :, None] * unit[:, None, :]
        curvature = (identity - (outer + outer.mT) / 2) / length[:, :, None]
        factor = factor_path(H, penalty * curvature)
        move = -solve_path(factor, _gradient(H, b, X, penalty * unit))
        move -= _level_error(H, b, X + move)
        X += move
        direction = unit + np.einsum("tij,tj->ti", curvature, np.diff(move, axis=0))
        direction /= np.maximum(1, np.linalg.norm(direction, axis=1, keepdims=True))
        if np.abs(move).max() <= tolerance * np.abs(X).max():
            break
    return X


@one_blas_thread()
def best_path(steps: Steps, G: np.ndarray, dynamics: Dynamics) -> np.ndarray:
    """The best X (n, Rt) under settings that are plain numbers."""
    solve = switching_path if isinstance(dynamics, Switching) else smooth_path
    return solve(steps, G, dynamics.penalty, dynamics.ridge)


def objective(steps: Steps, G: np.ndarray, X: np.ndarray, dynamics: Dynamics) -> float:
    """The penalised objective, for G (k, p, Rt) with orthonormal slices."""
    jumps = np.sum(np.diff(X, axis=0) ** 2, axis=1)
    divisor = np.sqrt(jumps + ROUNDING**2) + ROUNDING if isinstance(dynamics, Switching) else 2
    squares = np.sum(residuals(steps, G, X) ** 2) + dynamics.ridge * np.sum(X**2)
    return float(squares / 2 + dynamics.penalty * np.sum(jumps / divisor))


def prior_log_determinant(n: int, penalty: float, ridge: float) -> float:
    """log det (ridge I + penalty Dᵀ D), where D takes the differences of n numbers."""
    roughness = 4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2
    return float(np.sum(np.log(ridge + penalty * roughness + MIN_RIDGE**2)))


def surprise(steps: Steps, G: np.ndarray, penalty: float, ridge: float) -> float:
    """−2 log marginal likelihood of the smooth model with slices G, up to a constant."""
    H, X = _normal_equations(steps, G, ridge)[0], smooth_path(steps, G, penalty, ridge)
    occam = 2 * np.sum(np.log(factor_path(H, np.full(len(H) - 1, penalty))[0]))
    occam -= G.shape[2] * prior_log_determinant(len(H), penalty, ridge)
    misfit = objective(steps, G, X, Smooth(penalty, ridge)) + len(H) * MIN_RIDGE**2
    return float(steps.seen.sum() * len(G) * np.log(misfit) + occam)


def best_slices(steps: Steps, X: np.ndarray, penalty: float, ridge: float) -> np.ndarray:
    """The G (k, p, Rt) that is best for X (n, Rt) under the smooth penalty."""
    (n, p), Rt = steps.U.shape, X.shape[1]
    features = (steps.U[:, :, None] * X[:, None, :]).reshape(n, -1)
    change = np.diff(X, axis=0)
    M = features.T @ features + np.kron(np.eye(p), ridge * X.T @ X + penalty * change.T @ change)
    M[np.diag_indices_from(M)] = np.diagonal(M) * (1 + 1e-12) + MIN_RIDGE**2
    return cho_solve(cho_factor(M), features.T @ steps.Y).T.reshape(-1, p, Rt)


def orthonormal(G: np.ndarray) -> np.ndarray:
    """Orthonormal slices (k, p, Rt) with the span of those of G."""
    return np.linalg.qr(G.reshape(-1, G.shape[2]))[0].reshape(G.shape)


def principal_slices(B: np.ndarray) -> np.ndarray:
    """The orthonormal slices (k, p, k p) that best describe operators B (n, k, p), in order."""
    flat = B.reshape(len(B), -1)
    return np.linalg.eigh(flat.T @ flat)[1][:, ::-1].reshape(*B.shape[1:], -1)
