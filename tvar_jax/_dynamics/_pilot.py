"""A first fit of unlimited time rank, with its penalty and ridge from the marginal likelihood.

The smooth penalties are a Gaussian prior on the path of B_t. If that prior is scaled by the noise
covariance, each row of B_t is the same small regression, so the path and its marginal likelihood
cost one narrow banded solve, whatever that covariance is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics._regression import (
    MAX_PENALTY,
    MIN_RIDGE,
    Steps,
    factor_path,
    prior_log_determinant,
    solve_path,
)

_PENALTIES = (1e-6, MAX_PENALTY)


class Pilot(NamedTuple):
    """The operator on each stretch of `width` times, and the settings that gave it."""

    operators: np.ndarray  # (stretches, k, p)
    width: int
    penalty: float
    ridge: float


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


def pilot(steps: Steps, stretches: int, penalty: float | None, ridge: float | None) -> Pilot:
    """Fit operators that are constant on at most `stretches` equal stretches of time.

    A penalty or ridge of None is chosen by the marginal likelihood.
    """
    (n, k), p = steps.Y.shape, steps.U.shape[1]
    width = -(-n // stretches)
    Y, U = (np.pad(A, ((0, -n % width), (0, 0))).reshape(-1, width, A.shape[1]) for A in steps[:2])
    UU, UY = U.mT @ U, U.mT @ Y
    count = len(UU)
    costs: dict[tuple[float, float], float] = {}

    def fit(penalty: float, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        factor = factor_path(UU + width * ridge * np.eye(p), np.full(count - 1, penalty / width))
        return factor, solve_path(factor, UY)

    def cost(penalty: float, ridge: float) -> float:
        """−2 log marginal likelihood, with the noise covariance at its best."""
        if (penalty, ridge) not in costs:
            factor, B = fit(penalty, ridge)
            parts = (
                Y - U @ B,
                np.sqrt(width * ridge) * B,
                np.sqrt(penalty / width) * np.diff(B, axis=0),
            )
            scatter = sum(part.reshape(-1, k).T @ part.reshape(-1, k) for part in parts)
            prior = p * prior_log_determinant(count, penalty / width, width * ridge)
            noise = np.linalg.slogdet(scatter + n * 1e-14 * np.eye(k))[1]
            occam = 2 * np.sum(np.log(factor[0])) - prior
            costs[penalty, ridge] = k * occam + steps.seen.sum() * noise
        return costs[penalty, ridge]

    def best_ridge(at: float, start: float, factor: float) -> float:
        if ridge is not None:
            return ridge
        return descend(lambda value: cost(at, value), start, (MIN_RIDGE, 1e2), factor)

    # The likelihood is flat at both ends and may have two peaks, so every penalty gets a look.
    trials, level = [], 1e-4
    for trial in 10.0 ** np.arange(8, -5, -2) if penalty is None else [penalty]:
        level = best_ridge(trial, level, 30)
        trials.append((cost(trial, level), trial, level))
    _, chosen, level = min(trials)
    if penalty is None:
        chosen = descend(lambda value: cost(value, level), chosen, _PENALTIES, 10**0.5)
    level = best_ridge(chosen, level, 10**0.5)
    return Pilot(fit(chosen, level)[1].mT, width, float(chosen), float(level))
