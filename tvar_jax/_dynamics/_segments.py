"""Cut time into stretches that each have one operator and one noise covariance.

Each stretch is scored by its exact marginal likelihood. The prior is centred on one constant fit
to all times and is worth a single observation, so it has no scale to set.
"""

from itertools import pairwise

import numpy as np
from scipy.special import gammaln

from tvar_jax._dynamics._lags import Steps

_KNOTS = 96
_FINEST_GRID = 4  # in shortest stretches


class Scorer:
    """Scores stretches from their moments, the sums of v vᵀ with v = (u_t, e_t, 1).

    Here e_t is the constant fit's error. Both u and e are whitened, which makes the prior's
    moments the identity. `floor` is the variance below which a difference counts as noise.
    """

    def __init__(self, steps: Steps, floor: float) -> None:
        count = max(steps.seen.sum(), 1)
        self.k, self.p = steps.Y.shape[1], steps.U.shape[1]
        U = whiten(steps.U, count, floor)
        errors = steps.Y - U @ np.linalg.lstsq(U, steps.Y, rcond=1e-6)[0]
        self.rows = np.column_stack([U, whiten(errors, count, floor), steps.seen])
        self.shortest = 2 * (self.k + self.p) + 4
        self.price = 2 * np.log(len(U))  # of saying where a cut lies

    def moments(self, start: int, stop: int) -> np.ndarray:
        """The moments of one stretch."""
        return self.rows[start:stop].T @ self.rows[start:stop]

    def cost(self, moments: np.ndarray) -> np.ndarray:
        """−2 log marginal likelihood, up to a constant for each time, for moments (..., q, q)."""
        k, p, count = self.k, self.p, moments[..., -1, -1]
        factor = np.linalg.cholesky(moments[..., :-1, :-1] + np.eye(k + p))
        logs = 2 * np.log(np.diagonal(factor, axis1=-2, axis2=-1))
        degrees = k + 2 - np.arange(k)
        gammas = gammaln((degrees + count[..., None]) / 2) - gammaln(degrees / 2)
        return (
            k * logs[..., :p].sum(-1) + (k + 2 + count) * logs[..., p:].sum(-1) - 2 * gammas.sum(-1)
        )


def whiten(A: np.ndarray, count: int, floor: float) -> np.ndarray:
    """A (n, k) with unit second moments over `count` rows, turned as little as possible."""
    values, vectors = np.linalg.eigh(A.T @ A / count)
    return A @ (vectors / np.sqrt(np.maximum(values, 0) + floor) @ vectors.T)


def _best_cuts(scorer: Scorer, knots: np.ndarray) -> list[int]:
    """The cheapest cuts among the knots, with both ends, by dynamic programming."""
    pieces = [scorer.moments(start, stop) for start, stop in pairwise(knots)]
    totals = np.cumsum([np.zeros_like(pieces[0]), *pieces], axis=0)
    lowest, previous = np.zeros(len(knots)), np.zeros(len(knots), int)
    for j in range(1, len(knots)):
        usable = np.searchsorted(knots, knots[j] - scorer.shortest, side="right")
        if not usable:
            lowest[j] = np.inf
            continue
        costs = lowest[:usable] + scorer.cost(totals[j] - totals[:usable]) + scorer.price
        previous[j], lowest[j] = costs.argmin(), costs.min()
    path = [len(knots) - 1]
    while path[-1]:
        path.append(previous[path[-1]])
    return [int(knots[j]) for j in reversed(path)]


def _best_cut(scorer: Scorer, start: int, stop: int, low: int, high: int) -> int:
    """The best single cut of the stretch from `start` to `stop`, between `low` and `high`."""
    low, high = max(low, start + scorer.shortest), min(high, stop - scorer.shortest)
    rows = scorer.rows[low:high]
    outer = rows[:, :, None] * rows[:, None, :]
    left = np.cumsum(np.concatenate([scorer.moments(start, low)[None], outer]), axis=0)
    return low + int(np.argmin(scorer.cost(left) + scorer.cost(scorer.moments(start, stop) - left)))


def sharpen(scorer: Scorer, cuts: list[int], reach: int) -> list[int]:
    """Move each inner cut to the best time within `reach` of it."""
    cuts = list(cuts)
    for i in range(1, len(cuts) - 1):
        cuts[i] = _best_cut(scorer, cuts[i - 1], cuts[i + 1], cuts[i] - reach, cuts[i] + reach)
    return cuts


def _between(scorer: Scorer, cuts: list[int], reach: int) -> set[int]:
    """One cut in place of each close pair, which a grid puts around a change that it straddles."""
    return {
        _best_cut(scorer, start, stop, low, high)
        for start, low, high, stop in zip(cuts, cuts[1:], cuts[2:], cuts[3:], strict=False)
        if high - low <= reach + 2 * scorer.shortest
    }


def _candidates(scorer: Scorer, start: int, stop: int) -> set[int]:
    """Cuts found on a grid, and then on ever finer grids between them, in time linear overall."""
    if stop - start < 2 * scorer.shortest:
        return set()
    spacing = -(-(stop - start) // _KNOTS)
    knots = np.append(np.arange(start, stop, spacing), stop)
    cuts = sharpen(scorer, _best_cuts(scorer, knots), 2 * spacing)
    found = set(cuts[1:-1]) | _between(scorer, cuts, spacing)
    if spacing > _FINEST_GRID * scorer.shortest and not found:
        cuts = [start, (start + stop) // 2, stop]
    if spacing > scorer.shortest // 4 and len(cuts) > 2:
        found = found.union(*(_candidates(scorer, *ends) for ends in pairwise(cuts)))
    return found


def segment(scorer: Scorer) -> list[int]:
    """The edges of the stretches, from 0 to n."""
    n = len(scorer.rows)
    knots = np.array(sorted({0, n} | _candidates(scorer, 0, n)))
    return sharpen(scorer, _best_cuts(scorer, knots), scorer.shortest)
