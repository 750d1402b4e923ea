"""Forecasts by the fitted operator alone, and their intervals, through the core."""

import warnings

import jax
import numpy as np
from scipy.special import stdtrit

from tvar_jax import core
from tvar_jax._compute import pad, quick, standard
from tvar_jax._dynamics.model import Model, Tracker
from tvar_jax._dynamics.transitions import Transition
from tvar_jax.core import Params
from tvar_jax.core._internal import MEMORY, PENALTIES, Filter, advance, trust, warm_up

_WARM_UP = 40 * MEMORY


def _last(model: Model) -> Params:
    """Only the last operator, in the tracker's unit."""
    params = model.scaled
    return params._replace(X=params.X[-1:])


def _filter(model: Model, changes: np.ndarray) -> Filter:
    """The filters after the last regime, since earlier ones say nothing of its noise."""
    params, tracker = model.scaled, model.tracker
    Y, U, seen = model.steps(tracker.amplitudes, tracker.observed)
    seen = seen & (np.arange(len(seen)) + model.order >= max(changes, default=0))
    first = max(np.flatnonzero(seen).max(initial=0) - _WARM_UP, 0)
    count = len(seen) - first
    n = standard(count, 1, least_step=256)
    X = np.pad(params.X[first:], ((0, n - count), (0, 0)), "edge")
    Y, U, seen = (pad(part[first:], n, *part.shape[1:]).T for part in (Y, U, 1.0 * seen))
    arguments = params._replace(X=X), Y, U, seen, count
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, quick(warm_up)(*arguments))


def _roll(model: Model, past: np.ndarray, steps: int) -> np.ndarray:
    """The `steps` amplitudes after `past` (R, d or more), both in the tracker's unit."""
    with jax.enable_x64(True):
        recent = past[:, -model.order :]
        return np.array(quick(core.forecast)(_last(model), recent, steps=steps))


def forecast(model: Model, past: np.ndarray, steps: int) -> np.ndarray:
    """The amplitudes (R, steps) after `past` (R, d or more), by the last operator."""
    last, size = model.operators(slice(-1, None))[0], model.tracker.size
    radius = np.abs(np.linalg.eigvals(model.transition.closed(last))).max()
    if radius > 2 ** (1 / max(steps, 1)):
        warnings.warn(
            f"{instability(radius, steps)} Trust only the first steps, or refit with a larger "
            "penalty or ridge.",
            stacklevel=9,
        )
    with np.errstate(over="ignore"):
        return size * _roll(model, past / size, steps)


def instability(radius: float, steps: int) -> str:
    """What to say of a forecast by an operator with an eigenvalue of that modulus."""
    return (
        f"The last operator is unstable: an eigenvalue of modulus {radius:.4f} doubles the "
        f"forecast every {np.log(2) / np.log(radius):.1f} steps, and {steps} were asked for."
    )


def error_covariances(
    B: np.ndarray, moves: Transition, state: Filter, weights: np.ndarray, U: np.ndarray
) -> np.ndarray:
    """The covariance (steps, R, R) of the errors of a forecast by B through states U (steps, P).

    To first order the error at each step is fresh noise, plus the earlier errors carried forward,
    plus δB u. The operator's error δB persists from step to step, and grows as B drifts.
    """
    (R, P), q = B.shape, len(moves.shift)
    noise = np.asarray(state.scatter) / max(float(state.times), 1)
    spread = np.linalg.pinv(np.asarray(state.information), hermitian=True)
    spread = np.tensordot(weights, spread, 1)
    drift = np.sum(weights / np.array(PENALTIES)) * np.eye(P)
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
    weights = (1 - 1 / MEMORY) ** np.arange(len(noise))[::-1]
    return float(np.average(noise, weights=weights) / noise.mean()) if noise.any() else 1.0


def half_widths(
    model: Model,
    changes: np.ndarray,
    residual_variance: np.ndarray,
    past: np.ndarray,
    steps: int,
    level: float,
) -> np.ndarray:
    """How far (N, steps) each value may lie from that `forecast`, with probability `level`.

    `residual_variance` (N,) is each series' mean square outside the span of W.
    """
    W, tracker = np.asarray(model.params.W, float), model.tracker
    past = past[:, -model.order :] / tracker.size
    future, state = _roll(model, past, steps), _filter(model, changes)
    with jax.enable_x64(True):
        weights = np.asarray(quick(trust)(state))
    with np.errstate(over="ignore", invalid="ignore"):
        path = np.hstack([past, np.nan_to_num(future)]).T
        U = model.steps(path, np.ones(len(path), bool)).U
        B = model.operators(slice(-1, None))[0]
        covariances = tracker.size**2 * error_covariances(B, model.transition, state, weights, U)
        inside = np.stack([np.sum(W @ C * W, axis=1) for C in covariances], axis=1)
        variance = np.maximum(inside, 0) + _recent_share(tracker) * residual_variance[:, None]
        return stdtrit(max(float(state.times), 1), (1 + level) / 2) * np.sqrt(variance)


def tracked(model: Model, changes: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Predict the amplitudes (R, k) of `new` (N, k), which may hold NaN, from earlier times."""
    (size, amplitudes, *_), k = model.tracker, new.shape[1]
    params = _last(model)._replace(W=np.asarray(model.params.W, float))
    new = np.pad(new, ((0, 0), (0, 2 ** (k - 1).bit_length() - k)), constant_values=np.nan)
    # Gaps or none, the same program runs, so a later gap cannot move an earlier result by a bit.
    known = ~np.isnan(new)
    arguments = amplitudes[-model.order :].T, np.where(known, new, 0) / size, known
    with jax.enable_x64(True):
        predicted = quick(advance)(params, _filter(model, changes), *arguments)
    with np.errstate(over="ignore"):
        return size * np.asarray(predicted)[:, :k]
