"""The penalty and time rank of smooth dynamics, chosen on held-out times."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics.lags import Steps
from tvar_jax._dynamics.pilots import descend, penalty_range, pilot, principal_slices, stretches
from tvar_jax._dynamics.regression import MAX_PENALTY, MIN_RIDGE, Regression
from tvar_jax.core import Smooth
from tvar_jax.core._internal import Dynamics

TIME_RANKS = (1, 2, 3, 4, 6, 8, 12, 16)
_FOLDS = 5
_FINAL_ROUNDS = 5
_ENOUGH_HELD_OUT = 2000


class Choice(NamedTuple):
    """Settings, and orthonormal slices G (k, p, Rt) from which to start the fit."""

    dynamics: Dynamics
    G: np.ndarray


class Folds:
    """The steps in stretches, whole and with some held out in turn.

    Times are held out in blocks. A single time could be told from its neighbours, whose errors
    share its measurement noise and any cycle that the order leaves out.
    """

    def __init__(self, steps: Steps, lags: int, level: bool) -> None:
        self.level = level
        self.steps, self.whole, n = steps, stretches(steps), len(steps.Y)
        length = max(1, min(max(5, lags + 1), n // (4 * _FOLDS)))
        self._block = np.arange(self.whole.count) // -(-length // self.whole.lengths[0])
        count = min(_FOLDS, -(-_FOLDS * _ENOUGH_HELD_OUT // n))
        self._held_out = [self._block % _FOLDS == fold for fold in range(count)]

    @functools.cached_property
    def training(self) -> list[Regression]:
        """What each fold may learn from."""
        kept = (~np.repeat(mask, self.whole.lengths) for mask in self._held_out)
        return [stretches(self.steps.only(mask)) for mask in kept]

    def errors(self, fit: Callable[[Regression], tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Each block's squared error, under the G and X that `fit` finds without it."""
        squares = np.zeros(self.whole.count)
        for part, mask in zip(self.training, self._held_out, strict=True):
            squares[mask] = self.whole.errors(*fit(part))[mask]
        return np.bincount(self._block, squares)


def clearly_worse(errors: np.ndarray, best: np.ndarray) -> bool:
    """Whether blocks' held-out errors exceed the best by more than a standard error."""
    excess = errors - best
    return bool(excess.sum() > np.sqrt(len(excess)) * excess.std() + 1e-12 * len(excess))


def choose_smooth(
    folds: Folds, penalty: float | None, ridge: float | None, time_rank: int | None
) -> Choice:
    """Choose whichever of the penalty, the ridge and the time rank is None.

    Held-out error hardly depends on the ridge, so that comes from the marginal likelihood. Of the
    penalties and time ranks whose error is not clearly worse than the best, the simplest wins.
    """
    whole, n, limits = folds.whole, len(folds.steps.Y), penalty_range(folds.level)
    first = pilot(whole, penalty, ridge, level=folds.level)
    size = first.operators[0].size
    ranks = sorted({min(rank, size, n) for rank in ([time_rank] if time_rank else TIME_RANKS)})

    def settings(penalty: float) -> Smooth:
        return Smooth(penalty, max(first.ridge, MIN_RIDGE))

    @functools.cache
    def start(part: Regression, penalty: float) -> np.ndarray:
        return principal_slices(part.operators(settings(penalty))[0], ranks[-1])

    @functools.cache
    def errors(rank: int, penalty: float) -> np.ndarray:
        def fit(part: Regression) -> tuple[np.ndarray, np.ndarray]:
            G = part.alternate(start(part, penalty)[:, :, :rank], settings(penalty), rounds=2)
            return G, part.path(G, settings(penalty))

        return folds.errors(fit)

    def best_penalty(rank: int, start: float) -> float:
        if penalty is not None:
            return penalty
        for factor in (4, 2):
            start = descend(lambda value: errors(rank, value).sum(), start, limits, factor)
        return start

    @functools.cache
    def slices(rank: int, penalty: float) -> np.ndarray:
        return whole.alternate(start(whole, penalty)[:, :, :rank], settings(penalty), _FINAL_ROUNDS)

    @functools.cache
    def akaike(rank: int, penalty: float) -> float:
        fitted = rank * (size - rank) + (penalty < MAX_PENALTY)
        return whole.surprise(slices(rank, penalty), settings(penalty)) + 2 * fitted

    best = simplest = (ranks[0], MAX_PENALTY if penalty is None else penalty)
    if penalty is None or len(ranks) > 1:
        # A pilot that finds nothing says little about a change confined to a few directions.
        near, tried = max(min(first.penalty, (n / 20) ** 2), limits[0]), [simplest]
        for index, rank in enumerate(ranks):
            trial = rank, best_penalty(rank, near)
            # Held-out times see the future too, which flatters change in very persistent data.
            # The likelihood looks only forward, and has a veto.
            better = clearly_worse(errors(*simplest), errors(*trial))
            if better and akaike(*trial) < akaike(*simplest):
                tried.append(trial)
                near = trial[1]
            lowest = min((errors(*pair) for pair in tried), key=np.sum)
            best = next(pair for pair in tried if not clearly_worse(errors(*pair), lowest))
            if index >= ranks.index(best[0]) + 2:
                break
    return Choice(Smooth(best[1], first.ridge, time_rank or best[0]), slices(*best))
