"""Forecasts and their intervals, through the pure functions of the core."""

import warnings

import jax
import numpy as np
from scipy.special import stdtrit

from tvar_jax._dynamics._model import Model, Tracker
from tvar_jax._dynamics._transition import Transition
from tvar_jax._quick import quick
from tvar_jax.core import _forecast
from tvar_jax.core._params import Params

_WARM_UP = 40 * _forecast.MEMORY


def _last(model: Model) -> tuple[Params, np.ndarray]:
    """Only the last operator, and the last d amplitudes (R, d), in the tracker's unit."""
    params = model.scaled
    return params._replace(X=params.X[-1:]), model.tracker.amplitudes[-model.order :].T


def _filter(model: Model, changes: np.ndarray) -> _forecast.Filter:
    """The filters after the last regime, since earlier ones say nothing of its noise."""
    params, tracker = model.scaled, model.tracker
    Y, U, seen = model.steps(tracker.amplitudes, tracker.observed)
    seen = seen & (np.arange(len(seen)) + model.order >= max(changes, default=0))
    first = max(np.flatnonzero(seen).max(initial=0) - _WARM_UP, 0)
    arguments = params._replace(X=params.X[first:]), Y[first:].T, U[first:].T, 1.0 * seen[first:]
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, quick(_forecast.warm_up)(*arguments))


def _amplitudes(model: Model, steps: int) -> np.ndarray:
    """The forecast (R, steps) of the amplitudes, in the tracker's unit."""
    last = model.operators(slice(-1, None))[0]
    radius = np.abs(np.linalg.eigvals(model.transition.closed(last))).max()
    if radius > 2 ** (1 / max(steps, 1)):
        warnings.warn(
            f"The last operator is unstable: an eigenvalue of modulus {radius:.4f} doubles the "
            f"forecast every {np.log(2) / np.log(radius):.1f} steps, and {steps} were asked for. "
            "Trust only the first steps, or refit with a larger penalty or ridge.",
            stacklevel=4,
        )
    with jax.enable_x64(True):
        return np.array(quick(_forecast.forecast, "steps")(*_last(model), steps))


def _series(model: Model, amplitudes: np.ndarray) -> np.ndarray:
    # An unstable forecast, which has warned already, may leave the range of float64.
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(model.params.W, float) @ (model.tracker.size * amplitudes)


def forecast(model: Model, steps: int) -> np.ndarray:
    """The `steps` times (N, steps) after the fitted ones."""
    return _series(model, _amplitudes(model, steps))


def error_covariances(
    B: np.ndarray, moves: Transition, state: _forecast.Filter, weights: np.ndarray, U: np.ndarray
) -> np.ndarray:
    """The covariance (steps, R, R) of the errors of a forecast by B through states U (steps, P).

    To first order the error at each step is fresh noise, plus the earlier errors carried forward,
    plus δB u. The operator's error δB persists from step to step, and grows as B drifts.
    """
    (R, P), q = B.shape, len(moves.shift)
    noise = np.asarray(state.scatter) / max(float(state.times), 1)
    spread = np.linalg.pinv(np.asarray(state.information), hermitian=True)
    spread = np.tensordot(weights, spread, 1)
    drift = np.sum(weights / np.array(_forecast.PENALTIES)) * np.eye(P)
    # The error of the state's q entries is carried to that of the state, and then of the value.
    carry = np.vstack([moves.closed(B), B[:, : len(moves.read)] @ moves.read])
    enter = np.vstack([moves.gain, np.eye(R)])
    C, D = np.zeros((q, q)), np.zeros((q, R, P))  # the state's errors with themselves, with δB
    covariances = []
    for u in U:
        spread = spread + drift
        D = np.tensordot(carry, D, 1)
        cross = D @ u @ enter.T
        C = carry @ C @ carry.T + cross + cross.T + (1 + u @ spread @ u) * enter @ noise @ enter.T
        covariances.append(C[q:, q:])
        C, D = C[:q, :q], D[:q] + (moves.gain @ noise)[:, :, None] * (spread @ u)
    return np.reshape(covariances, (-1, R, R))


def _recent_share(tracker: Tracker) -> float:
    """The variance outside the modes of late, over its mean."""
    noise = tracker.noise[tracker.observed]
    weights = (1 - 1 / _forecast.MEMORY) ** np.arange(len(noise))[::-1]
    return float(np.average(noise, weights=weights) / noise.mean()) if noise.any() else 1.0


def forecast_interval(
    model: Model, changes: np.ndarray, residual_variance: np.ndarray, steps: int, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds (N, steps) that each hold one series at one time with probability `level`.

    `residual_variance` (N,) is each series' mean square outside the span of W.
    """
    W, tracker = np.asarray(model.params.W, float), model.tracker
    future, state = _amplitudes(model, steps), _filter(model, changes)
    with jax.enable_x64(True):
        weights = np.asarray(quick(_forecast.trust)(state))
    with np.errstate(over="ignore", invalid="ignore"):
        path = np.hstack([_last(model)[1], np.nan_to_num(future)]).T
        U = model.steps(path, np.ones(len(path), bool)).U
        B = model.operators(slice(-1, None))[0]
        covariances = tracker.size**2 * error_covariances(B, model.transition, state, weights, U)
        inside = np.stack([np.sum(W @ C * W, axis=1) for C in covariances], axis=1)
        variance = np.maximum(inside, 0) + _recent_share(tracker) * residual_variance[:, None]
        width = stdtrit(max(float(state.times), 1), (1 + level) / 2) * np.sqrt(variance)
        centre, known = _series(model, future), np.isfinite(width)
        return np.where(known, centre - width, -np.inf), np.where(known, centre + width, np.inf)


def one_step(model: Model, changes: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Predict each column of `new` (N, k), which may hold NaN, from earlier times only."""
    (params, recent), known = _last(model), ~np.isnan(new)
    params = params._replace(W=np.asarray(model.params.W, float))
    # Gaps or none, the same program runs, so a later gap cannot move an earlier result by a bit.
    arguments = recent, np.where(known, new, 0) / model.tracker.size, known
    with jax.enable_x64(True):
        predicted = quick(_forecast.advance)(params, _filter(model, changes), *arguments)
    return _series(model, np.asarray(predicted))
