"""The settings of switching dynamics, read from the regimes that the change points mark out."""

from itertools import pairwise

import numpy as np

from tvar_jax._dynamics._pilot import pilot
from tvar_jax._dynamics._regression import (
    Steps,
    best_slices,
    orthonormal,
    principal_slices,
    residuals,
    switching_path,
)
from tvar_jax._dynamics._smooth import TIME_RANKS, Choice, clearly_worse, folds
from tvar_jax._threads import one_blas_thread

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


def _fit_regimes(
    steps: Steps, regimes: list[Steps], G: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray]:
    """Improve the slices G for an X that is constant in each regime, and give both."""
    lengths = [len(part.Y) for part in regimes]

    def levels(G: np.ndarray) -> np.ndarray:
        rows = []
        for Y, U, _ in regimes:
            H = np.einsum("abc,abd->cd", G, (U.T @ U) @ G) + len(Y) * ridge * np.eye(G.shape[2])
            rows.append(np.linalg.lstsq(H, np.tensordot(Y.T @ U, G, 2))[0])
        return np.repeat(rows, lengths, axis=0)

    for _ in range(3 if G.shape[2] < len(regimes) else 0):
        G = orthonormal(best_slices(steps, np.linalg.qr(levels(G))[0], 0.0, ridge))
    return G, levels(G)


def _schwarz(steps: Steps, G: np.ndarray, X: np.ndarray, regimes: int) -> float:
    (k, p, rank), count = G.shape, steps.seen.sum()
    errors = residuals(steps, G, X)
    noise = np.linalg.slogdet(errors.T @ errors + count * 1e-14 * np.eye(k))[1]
    return count * noise + rank * (k * p + regimes - rank) * np.log(count)


def _least_still_penalty(steps: Steps, G: np.ndarray, X: np.ndarray, ridge: float) -> float:
    """The smallest penalty that holds each regime together.

    A jump opens at time t when the pull of the data, summed up to t, exceeds the penalty.
    """
    pull = np.einsum("abc,ta,tb->tc", G, residuals(steps, G, X), steps.U, optimize=True) - ridge * X
    return max(float(np.linalg.norm(np.cumsum(pull, axis=0), axis=1).max()), _MIN_PENALTY)


def _relax(steps: Steps, order: int, G: np.ndarray, penalty: float, ridge: float) -> float:
    """Lower the penalty for as long as that clearly predicts held-out times better."""
    block, held_out = folds(len(steps.Y), order)

    def errors(penalty: float) -> np.ndarray:
        squares = np.zeros(len(block))
        for mask in held_out:
            X = switching_path(steps.only(~mask), G, penalty, ridge, tolerance=1e-2)
            squares[mask] = np.sum(residuals(steps, G, X)[mask] ** 2, axis=1)
        return np.bincount(block, squares)

    current = errors(penalty)
    while penalty / 4 > _MIN_PENALTY and clearly_worse(current, lower := errors(penalty / 4)):
        penalty, current = penalty / 4, lower
    return penalty


def _regime_slices(
    steps: Steps, regimes: list[Steps], ridge: float, time_rank: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """G and a piecewise constant X. Regimes that recur need no column of X of their own."""
    operators = [np.sqrt(len(part.Y)) * pilot(part, 1, 0.0, ridge).operators for part in regimes]
    slices = principal_slices(np.concatenate(operators))
    limit = min(slices.shape[2], len(steps.Y))
    if time_rank is None:
        ranks = range(1, 1 + min(len(regimes), limit, TIME_RANKS[-1]))
        fits = [_fit_regimes(steps, regimes, slices[:, :, :rank], ridge) for rank in ranks]
        return min(fits, key=lambda fit: _schwarz(steps, fit[0], fit[1], len(regimes)))
    if time_rank > len(regimes):
        # The regimes give too few directions, so the rest come from a pilot that may wander.
        wandering = principal_slices(pilot(steps, 512, None, ridge).operators)
        slices = np.concatenate([slices[:, :, : len(regimes)], wandering], axis=2)
        slices = orthonormal(slices[:, :, :limit])
    return _fit_regimes(steps, regimes, slices[:, :, : min(time_rank, limit)], ridge)


@one_blas_thread()
def choose_switching(
    steps: Steps,
    order: int,
    changes: list[int],
    noise_edge: np.ndarray,
    penalty: float | None,
    ridge: float | None,
    time_rank: int | None,
) -> Choice:
    """Choose whichever of the penalty, the ridge and the time rank is None.

    `noise_edge` (n,) is the largest variance that measurement noise alone gives any direction.
    """
    regimes = [steps.between(*ends) for ends in pairwise([0, *changes, len(steps.Y)])]
    stiffness = 0.0
    if ridge is None:
        ridge = float(np.median([pilot(part, 1, 0.0, None).ridge for part in regimes]))
        edges = [part.mean() + 1e-13 for part in np.split(noise_edge, changes)]
        stiffness = _idle_stiffness(steps, regimes, edges)
    G, X = _regime_slices(steps, regimes, ridge, time_rank)
    if penalty is None:
        penalty = _relax(steps, order, G, _least_still_penalty(steps, G, X, ridge), ridge)
    if penalty * stiffness > ridge**2:
        ridge = float(np.sqrt(penalty * stiffness))
        G, _ = _regime_slices(steps, regimes, ridge, time_rank)
    return Choice(penalty, ridge, G)
