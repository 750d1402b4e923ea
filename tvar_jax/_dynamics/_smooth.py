"""The penalty and time rank of smooth dynamics, chosen on held-out times."""

import functools
from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics._pilot import descend, pilot
from tvar_jax._dynamics._regression import (
    MAX_PENALTY,
    Steps,
    best_slices,
    orthonormal,
    principal_slices,
    residuals,
    smooth_path,
    surprise,
)
from tvar_jax._threads import one_blas_thread

TIME_RANKS = (1, 2, 3, 4, 6, 8, 12, 16)
_FOLDS = 5
_FINAL_ROUNDS = 5
_ENOUGH_HELD_OUT = 2000
_STRETCHES = 512
_LIMITS = (1e-6, MAX_PENALTY)


class Choice(NamedTuple):
    """Settings, and orthonormal slices G (k, p, Rt) from which to start the fit."""

    penalty: float
    ridge: float
    G: np.ndarray


def folds(n: int, order: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The block of each of n times, and masks (n,) of the times to hold out in turn.

    Times are held out in blocks. A single time could be told from its neighbours, whose errors
    share its measurement noise and any cycle that the order leaves out.
    """
    length = max(1, min(max(5, order + 1), n // (4 * _FOLDS)))
    block = np.arange(n) // length
    count = min(_FOLDS, -(-_FOLDS * _ENOUGH_HELD_OUT // n))
    return block, [block % _FOLDS == fold for fold in range(count)]


def clearly_worse(errors: np.ndarray, best: np.ndarray) -> bool:
    """Whether blocks' held-out errors exceed the best by more than a standard error."""
    excess = errors - best
    return bool(excess.sum() > np.sqrt(len(excess)) * excess.std() + 1e-12 * len(excess))


def _alternate(
    steps: Steps, G: np.ndarray, penalty: float, ridge: float, rounds: int
) -> np.ndarray:
    for _ in range(rounds):
        X = np.linalg.qr(smooth_path(steps, G, penalty, ridge))[0]
        G = orthonormal(best_slices(steps, X, penalty, ridge))
    return G


@one_blas_thread()
def choose_smooth(
    steps: Steps, order: int, penalty: float | None, ridge: float | None, time_rank: int | None
) -> Choice:
    """Choose whichever of the penalty, the ridge and the time rank is None.

    Held-out error hardly depends on the ridge, so that comes from the marginal likelihood. Of the
    penalties and time ranks whose error is not clearly worse than the best, the simplest wins.
    """
    first = pilot(steps, _STRETCHES, penalty, ridge)
    block, held_out = folds(len(steps.Y), order)
    training = [steps.only(~mask) for mask in held_out]

    @functools.cache
    def starts(penalty: float) -> list[np.ndarray]:
        pilots = (pilot(part, _STRETCHES, penalty, first.ridge) for part in training)
        return [principal_slices(fit.operators) for fit in pilots]

    @functools.cache
    def errors(rank: int, penalty: float) -> np.ndarray:
        squares = np.zeros(len(block))
        for part, mask, start in zip(training, held_out, starts(penalty), strict=True):
            G = _alternate(part, start[:, :, :rank], penalty, first.ridge, rounds=2)
            X = smooth_path(part, G, penalty, first.ridge)
            squares[mask] = np.sum(residuals(steps, G, X)[mask] ** 2, axis=1)
        return np.bincount(block, squares)

    def best_penalty(rank: int, start: float) -> float:
        if penalty is not None:
            return penalty
        for factor in (4, 2):
            start = descend(lambda value: errors(rank, value).sum(), start, _LIMITS, factor)
        return start

    @functools.cache
    def slices(rank: int, penalty: float) -> np.ndarray:
        G = principal_slices(pilot(steps, _STRETCHES, penalty, first.ridge).operators)
        return _alternate(steps, G[:, :, :rank], penalty, first.ridge, rounds=_FINAL_ROUNDS)

    @functools.cache
    def akaike(rank: int, penalty: float) -> float:
        fitted = rank * (first.operators[0].size - rank) + (penalty < MAX_PENALTY)
        return surprise(steps, slices(rank, penalty), penalty, first.ridge) + 2 * fitted

    limit = min(first.operators[0].size, len(block))
    ranks = sorted({min(rank, limit) for rank in ([time_rank] if time_rank else TIME_RANKS)})
    best = simplest = (ranks[0], MAX_PENALTY if penalty is None else penalty)
    if penalty is None or len(ranks) > 1:
        # A pilot that finds nothing says little about a change confined to a few directions.
        start, tried = min(first.penalty, (len(block) / 20) ** 2), [simplest]
        for index, rank in enumerate(ranks):
            trial = rank, best_penalty(rank, start)
            # Held-out times see the future too, which flatters change in very persistent data.
            # The likelihood looks only forward, and has a veto.
            if clearly_worse(errors(*simplest), errors(*trial)) and akaike(*trial) < akaike(
                *simplest
            ):
                tried.append(trial)
                start = trial[1]
            lowest = min((errors(*pair) for pair in tried), key=np.sum)
            best = next(pair for pair in tried if not clearly_worse(errors(*pair), lowest))
            if index >= ranks.index(best[0]) + 2:
                break
    return Choice(best[1], first.ridge, slices(*best))
