"""A first fit of unlimited time rank, with its penalty and ridge from the marginal likelihood.

The smooth penalties are a Gaussian prior on the path of B_t. If that prior is scaled by the noise
covariance, each row of B_t is the same small regression, so the path and its marginal likelihood
cost one narrow solve, whatever that covariance is.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvar_jax._compute import leading_vectors, pad
from tvar_jax._dynamics.lags import Steps
from tvar_jax._dynamics.regression import MAX_PENALTY, MIN_RIDGE, Regression, orthonormal
from tvar_jax.core import Smooth

_RIDGES = (MIN_RIDGE, 1e2)


class Pilot(NamedTuple):
    """The operator on each stretch of time, and the settings that gave it."""

    operators: np.ndarray  # (stretches, k, p)
    lengths: np.ndarray  # (stretches,)
    penalty: float
    ridge: float
    cost: float  # −2 log marginal likelihood, with the noise covariance at its best
    noise: np.ndarray  # (k, k), that covariance


def penalty_range(level: bool) -> tuple[float, float]:
    """The least and the greatest penalty to try.

    A level must average over ten times or more, or it would follow the data and leave no dynamics.
    """
    return 1e2 if level else 1e-6, MAX_PENALTY


def stretches(steps: Steps) -> Regression:
    """The steps in as many stretches as a search can afford."""
    return Regression.evenly(steps, 512 if steps.U.shape[1] <= 16 else 128)


def descend(
    cost: Callable[[float], float], start: float, limits: tuple[float, float], factor: float
) -> float:
    """Multiply or divide `start` by `factor` for as long as that lowers the cost."""
    best, lowest = start, cost(start)
    for step in (factor, 1 / factor):
        while (trial := float(np.clip(best * step, *limits))) != best:
            if not (value := cost(trial)) < lowest:
                break
            best, lowest = trial, value
        if best != start:
            break
    return best


def pilot(
    data: Regression,
    penalty: float | None,
    ridge: float | None,
    *,
    level: bool = False,
    near: Pilot | None = None,
) -> Pilot:
    """Fit the stretches. A penalty or ridge of None is chosen by the marginal likelihood.

    The search starts from the settings of a `near` fit if there is one.
    """

    @functools.cache
    def fit(penalty: float, ridge: float) -> Pilot:
        B, scatter, occam = data.operators(Smooth(penalty, max(ridge, MIN_RIDGE)))
        cost = np.inf
        if np.isfinite(scatter).all():
            variances = np.maximum(np.linalg.eigvalsh(scatter), 0)
            cost = data.k * occam + data.seen * np.log(variances + data.seen * 1e-14).sum()
        return Pilot(B, data.lengths, penalty, ridge, cost, scatter / max(data.seen, 1))

    def best_ridge(at: float, start: float, factor: float) -> Pilot:
        if ridge is not None:
            return fit(at, ridge)
        return fit(at, descend(lambda value: fit(at, value).cost, start, _RIDGES, factor))

    # The likelihood is flat at both ends and may have two peaks, so every penalty gets a look.
    limits = penalty_range(level)
    ladder = np.clip([1e8, near.penalty] if near else 10.0 ** np.arange(8, -5, -2), *limits)
    trials: list[Pilot] = []
    for trial in ladder if penalty is None else [penalty]:
        start = trials[-1].ridge if trials else near.ridge if near else 1e-4
        trials.append(best_ridge(float(trial), start, 30))
    best = min(trials, key=lambda each: each.cost)
    if penalty is None:
        penalty = descend(lambda at: fit(at, best.ridge).cost, best.penalty, limits, 10**0.5)
    return best_ridge(penalty, best.ridge, 10**0.5)


def constant(steps: Steps, ridge: float | None) -> Pilot:
    """One operator for all the steps."""
    return pilot(Regression.evenly(steps, 1), 0.0, ridge)


def principal_slices(B: np.ndarray, count: int) -> np.ndarray:
    """The `count` orthonormal slices (k, p, count) that best describe operators B (n, k, p)."""
    flat = B.reshape(len(B), -1)
    vectors = pad(leading_vectors(flat.T, count)[1], flat.shape[1], count)
    return orthonormal(vectors.reshape(*B.shape[1:], count))
