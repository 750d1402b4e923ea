"""The settings of switching dynamics, read from the regimes that the change points mark out."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tvar_jax._dynamics.lags import Steps
from tvar_jax._dynamics.pilots import constant, pilot, principal_slices
from tvar_jax._dynamics.regression import MIN_RIDGE, Regression, orthonormal
from tvar_jax._dynamics.smooth import TIME_RANKS, Choice, Folds, clearly_worse
from tvar_jax.core import Smooth, Switching

_MIN_PENALTY = 1e-6


def _idle_stiffness(steps: Steps, regimes: list[Steps], edges: list[float]) -> float:
    """v / n for the regime that most needs a ridge, or zero if none does.

    A regime needs one if it leaves to noise alone a direction that other regimes use. Its data
    says nothing of the operator there, and the penalty would copy in the next regime's, by up to
    penalty / (n · ridge) over its n steps. A ridge stops that, and shrinks the weakest real
    direction, of variance v, by ridge / v. The two errors are equal at √(penalty · v / n).
    """
    overall = steps.U.T @ steps.U / steps.seen.sum()
    stiffness = 0.0
    for (_, U, seen), edge in zip(regimes, edges, strict=True):
        variances, directions = np.linalg.eigh(U.T @ U / max(seen.sum(), 1))
        idle = directions[:, variances < edge]
        if np.any(variances >= edge) and np.any(
            np.linalg.eigvalsh(idle.T @ overall @ idle) > 4 * edge
        ):
            stiffness = max(stiffness, variances[variances >= edge][0] / len(U))
    return stiffness


def _schwarz(steps: Steps, G: np.ndarray, X: np.ndarray, regimes: int) -> float:
    (k, p, rank), count = G.shape, steps.seen.sum()
    errors = steps.errors(G, X)
    noise = np.linalg.slogdet(errors.T @ errors + count * 1e-14 * np.eye(k))[1]
    return count * noise + rank * (k * p + regimes - rank) * np.log(count)


def _least_still_penalty(steps: Steps, G: np.ndarray, X: np.ndarray, ridge: float) -> float:
    """The smallest penalty that holds each regime together.

    A jump opens at time t when the pull of the data, summed up to t, exceeds the penalty.
    """
    errors = steps.errors(G, X)
    pull = np.transpose([np.sum(errors @ B * steps.U, axis=1) for B in np.moveaxis(G, 2, 0)])
    pull -= ridge * X
    return max(float(np.linalg.norm(np.cumsum(pull, axis=0), axis=1).max()), _MIN_PENALTY)


def _weakest_jump(
    steps: Steps, G: np.ndarray, X: np.ndarray, edges: list[int], joins: Sequence[int]
) -> float:
    """The penalty that would close the weakest of the jumps between the regimes of a trial."""
    pulls = []
    for start, cut, stop in zip(edges, edges[1:], edges[2:], strict=False):
        if cut in joins:
            continue
        jump, sides = G @ (X[cut] - X[cut - 1]), (steps.U[start:cut], steps.U[cut:stop])
        costs = np.array([np.sum((U @ jump.T) ** 2) for U in sides]) + 1e-100
        pulls.append(1 / np.sum(1 / costs) / (np.linalg.norm(jump) + 1e-100))
    return min(pulls, default=np.inf)


def _relax(folds: Folds, G: np.ndarray, penalty: float, ridge: float) -> float:
    """Lower the penalty for as long as that clearly predicts held-out times better."""

    def errors(penalty: float) -> np.ndarray:
        return folds.errors(lambda part: (G, part.path(G, Switching(penalty, ridge), 1e-2)))

    current = errors(penalty)
    while penalty / 4 > _MIN_PENALTY and clearly_worse(current, lower := errors(penalty / 4)):
        penalty, current = penalty / 4, lower
    return penalty


def _regime_slices(
    folds: Folds, edges: list[int], ridge: float, time_rank: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """G and a piecewise constant X. Regimes that recur need no column of X of their own."""
    steps, apart = folds.steps, Smooth(0.0, ridge)
    regimes = Regression(steps, np.array(edges))
    operators = regimes.operators(apart)[0] * np.sqrt(regimes.lengths)[:, None, None]
    limit = min(operators[0].size, len(steps.Y))
    slices = principal_slices(operators, min(regimes.count, limit))

    def fit(G: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        G = regimes.alternate(G, apart, rounds=3 if G.shape[2] < regimes.count else 0)
        return G, np.repeat(regimes.path(G, apart), regimes.lengths, axis=0)

    if time_rank is None:
        ranks = range(1, 1 + min(slices.shape[2], TIME_RANKS[-1]))
        fits = (fit(slices[:, :, :rank]) for rank in ranks)
        return min(fits, key=lambda found: _schwarz(steps, found[0], found[1], regimes.count))
    if time_rank > regimes.count:
        # The regimes give too few directions, so the rest come from a pilot that may wander.
        wandering = pilot(folds.whole, None, ridge).operators
        more = principal_slices(wandering, min(time_rank, limit))
        slices = orthonormal(np.concatenate([slices, more], axis=2)[:, :, :limit])
    return fit(slices[:, :, :time_rank])


def is_abrupt(folds: Folds, changes: list[int], smooth: Choice) -> bool:
    """Whether operators that hold still between the `changes` are likelier than the `smooth` fit.

    Each is judged by its marginal likelihood, and charged for its slices and its changes' times.
    """
    steps, ridge = folds.steps, max(smooth.dynamics.ridge, MIN_RIDGE)
    edges = [0, *changes, len(steps.Y)]

    def cost(data: Regression, G: np.ndarray, penalty: float) -> float:
        k, p, rank = G.shape
        return data.surprise(G, Smooth(penalty, ridge)) + 2 * rank * (k * p - rank)

    regimes = Regression(steps, np.array(edges))
    abrupt = cost(regimes, _regime_slices(folds, edges, ridge, None)[0], 0.0)
    abrupt += 2 * np.log(steps.seen.sum()) * len(changes)
    return bool(abrupt < cost(folds.whole, smooth.G, smooth.dynamics.penalty))


def choose_switching(
    folds: Folds,
    changes: list[int],
    joins: Sequence[int],
    noise_edge: np.ndarray,
    penalty: float | None,
    ridge: float | None,
    time_rank: int | None,
) -> Choice:
    """Choose whichever of the penalty, the ridge and the time rank is None.

    The `changes` include the `joins` between trials.
    `noise_edge` (n,) is the largest variance that measurement noise alone gives any direction.
    """
    steps, stiffness = folds.steps, 0.0
    edges = [0, *changes, len(steps.Y)]
    if ridge is None:
        regimes = [steps.between(*ends) for ends in pairwise(edges)]
        ridge = float(np.median([constant(part, None).ridge for part in regimes]))
        noises = [part.mean() + 1e-13 for part in np.split(noise_edge, changes)]
        stiffness = _idle_stiffness(steps, regimes, noises)
    G, X = _regime_slices(folds, edges, ridge, time_rank)
    if penalty is None:
        # Every change point must show, even if the regimes then hold a little less still.
        still = _least_still_penalty(steps, G, X, ridge)
        showing = max(_weakest_jump(steps, G, X, edges, joins) / 2, _MIN_PENALTY)
        penalty = _relax(folds, G, min(still, showing), ridge)
    if penalty * stiffness > ridge**2:
        ridge = float(np.sqrt(penalty * stiffness))
        G, _ = _regime_slices(folds, edges, ridge, time_rank)
    return Choice(Switching(penalty, ridge, time_rank or G.shape[2]), G)
