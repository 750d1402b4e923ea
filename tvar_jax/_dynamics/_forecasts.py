"""Forecasts and their intervals, through the pure functions of the core."""

import warnings

import jax
import numpy as np
from scipy.special import stdtrit

from tvar_jax._dynamics._operators import companion, eigenvalues, lag_matrices, reduced
from tvar_jax._dynamics._tracker import Tracker, change_points
from tvar_jax._quick import quick
from tvar_jax.core import _forecast
from tvar_jax.core._params import Params

_WARM_UP = 40 * _forecast.MEMORY


def _last(params: Params) -> Params:
    """Only the last operator, in float64."""
    W, G, V, X = (np.asarray(factor, float) for factor in params)
    return Params._make([W, G, V, X[-1:]])


def _filter(params: Params, tracker: Tracker) -> _forecast.Filter:
    """The filters after the last regime, since earlier ones say nothing of its noise."""
    small, T = reduced(params), len(tracker.observed)
    order = T - len(small.X)
    begins = max(change_points(params, tracker), default=order) - order
    observed = tracker.observed & (np.arange(T) >= begins)
    first = max(np.flatnonzero(observed).max(initial=0) - order - _WARM_UP, 0)
    small = small._replace(X=small.X[first:])
    with jax.enable_x64(True):
        state = quick(_forecast.warm_up)(small, tracker.amplitudes[first:].T, 1.0, observed[first:])
    return _forecast.Filter._make([tracker.size, *map(np.asarray, state[1:])])


def forecast(params: Params, tracker: Tracker, recent: np.ndarray, steps: int) -> np.ndarray:
    """The `steps` times (N, steps) after the last columns `recent` (N, d), oldest first."""
    last = _last(params)
    radius = np.abs(eigenvalues(last)[0, 0])
    if radius > 2 ** (1 / max(steps, 1)):
        warnings.warn(
            f"The last operator is unstable: an eigenvalue of modulus {radius:.4f} doubles the "
            f"forecast every {np.log(2) / np.log(radius):.1f} steps, and {steps} were asked for. "
            "Trust only the first steps, or refit with a larger penalty or ridge.",
            stacklevel=3,
        )
    with jax.enable_x64(True):
        return np.array(quick(_forecast.forecast, "steps")(last, np.asarray(recent, float), steps))


def _error_covariances(
    small: Params, state: _forecast.Filter, weights: np.ndarray, path: np.ndarray
) -> np.ndarray:
    """The covariance (steps, R, R) of the errors along forecast amplitudes `path` (d + steps, R).

    To first order the error at each step is fresh noise, plus the earlier errors carried forward,
    plus δB u. The operator's error δB persists from step to step, and grows as B drifts.
    """
    V, R = np.asarray(small.V), path.shape[1]
    order = len(V) // R
    A = companion(lag_matrices(small, np.asarray(small.X)[-1:]))[0]
    noise = np.asarray(state.scatter) / max(float(state.times), 1)
    P = np.tensordot(weights, np.linalg.pinv(np.asarray(state.information), hermitian=True), 1)
    drift = np.sum(weights / np.array(_forecast.PENALTIES)) * np.eye(R)
    C, D = np.zeros_like(A), np.zeros((len(A), R, R))  # the lags' errors with themselves, with δB
    covariances = []
    for step in range(len(path) - order):
        u, P = path[step : step + order][::-1].ravel() @ V, P + drift
        C, D = A @ C @ A.T, np.tensordot(A, D, 1)
        C[:, :R] += D @ u
        C[:R] += (D @ u).T
        C[:R, :R] += (1 + u @ P @ u) * noise
        D[:R] += noise[:, :, None] * (P @ u)
        covariances.append(C[:R, :R])
    return np.reshape(covariances, (-1, R, R))


def _recent_share(tracker: Tracker) -> float:
    """The variance outside the modes of late, over its mean."""
    noise = tracker.noise[tracker.observed]
    weights = (1 - 1 / _forecast.MEMORY) ** np.arange(len(noise))[::-1]
    return float(np.average(noise, weights=weights) / noise.mean()) if noise.any() else 1.0


def forecast_interval(
    params: Params,
    tracker: Tracker,
    recent: np.ndarray,
    residual_variance: np.ndarray,
    steps: int,
    level: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds (N, steps) that each hold one series at one time with probability `level`.

    `residual_variance` (N,) is each series' mean square outside the span of W.
    """
    W = np.asarray(params.W, float)
    centre, state = forecast(params, tracker, recent, steps), _filter(params, tracker)
    with jax.enable_x64(True):
        weights = np.asarray(quick(_forecast.trust)(state))
    # An unstable forecast, which has warned already, may leave the range of float64.
    with np.errstate(over="ignore", invalid="ignore"):
        path = np.hstack([recent, centre]).T @ W / tracker.size
        covariances = tracker.size**2 * _error_covariances(reduced(params), state, weights, path)
        inside = np.stack([np.sum(W @ C * W, axis=1) for C in covariances], axis=1)
        variance = np.maximum(inside, 0) + _recent_share(tracker) * residual_variance[:, None]
        width = stdtrit(max(float(state.times), 1), (1 + level) / 2) * np.sqrt(variance)
        known = np.isfinite(width)
        return np.where(known, centre - width, -np.inf), np.where(known, centre + width, np.inf)


def one_step(params: Params, tracker: Tracker, recent: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Predict each column of `new` (N, k), which may hold NaN, from earlier times only."""
    state, new = _filter(params, tracker), np.asarray(new, float)
    known = ~np.isnan(new)
    # Gaps or none, the same program runs, so a later gap cannot move an earlier result by a bit.
    with jax.enable_x64(True):
        arguments = np.asarray(recent, float), np.where(known, new, 0), known
        return np.array(quick(_forecast.advance)(_last(params), state, *arguments))
