"""Change points: the cuts between stretches at which the operator changed, not only the noise."""

from bisect import bisect
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh
from scipy.ndimage import median_filter
from scipy.special import chdtri

from tvar_jax._dynamics._lags import Steps
from tvar_jax._dynamics._segments import Scorer, segment, sharpen, whiten
from tvar_jax._threads import one_blas_thread

# A difference under a thousandth of the data's spread is no change, however exact the data.
_FLOOR = 1e-6
_REWEIGHTINGS = 4
_SWAP = 100  # a tenfold change of amplitude
_NEIGHBOURS = 15
_NEVER = 1e-9  # the chance of an error that is taken for a faulty reading


class _Stretch(NamedTuple):
    start: int
    stop: int
    size: float  # the steps seen, and one for the prior
    UU: np.ndarray  # (p, p)
    UY: np.ndarray  # (p, k)
    YY: np.ndarray  # (k, k), with the prior's share of noise
    blur: float  # what measurement noise adds to the diagonal of UU

    def noise(self, B: np.ndarray | None = None) -> np.ndarray:
        """The covariance of y − Bᵀ u, by default for the stretch's own best B (p, k)."""
        B = np.linalg.solve(self.UU, self.UY) if B is None else B
        cross = B.T @ self.UY
        return (self.YY - cross - cross.T + B.T @ self.UU @ B) / self.size


def _common(terms: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> np.ndarray:
    """The B (p, k) with Σ M B P = Σ C P, over terms (M, C, P)."""
    matrix = sum(np.kron(M, P) for M, _, P in terms)
    target = np.sum([C @ P for _, C, P in terms], axis=0)
    scales = np.diagonal(matrix) ** -0.5
    scaled = scales[:, None] * matrix * scales + 1e-14 * np.eye(len(scales))
    return (scales * np.linalg.solve(scaled, scales * target.ravel())).reshape(target.shape)


def _misfit(group: list[_Stretch]) -> np.ndarray:
    """Two χ² measures of how badly one operator suits stretches that each keep their own noise.

    The first is the likelihood ratio, which a lone outlier barely moves. The second allows for
    measurement noise, which shrinks a fitted operator by more when it is louder.
    """
    if len(group) == 1:
        return np.zeros(2)
    own = noises = [part.noise() for part in group]
    for _ in range(_REWEIGHTINGS):
        B = _common([(s.UU, s.UY, np.linalg.inv(C)) for s, C in zip(group, noises, strict=True)])
        noises = [part.noise(B) for part in group]
    logs = np.linalg.slogdet(noises)[1] - np.linalg.slogdet(own)[1]
    ratio = np.dot([part.size for part in group], logs)

    precisions = np.linalg.inv(own)
    signals = [part.UU - part.blur * np.eye(len(B)) for part in group]
    parts = list(zip(group, signals, precisions, strict=True))
    B = _common(
        [(M @ np.linalg.solve(s.UU, M), M @ np.linalg.solve(s.UU, s.UY), P) for s, M, P in parts]
    )
    moments = sum(
        np.sum(np.linalg.solve(s.UU, s.UY - M @ B) * ((s.UY - M @ B) @ P)) for s, M, P in parts
    )
    return np.array([ratio, moments])


def _errors(steps: Steps) -> np.ndarray:
    return steps.Y - steps.U @ np.linalg.lstsq(steps.U, steps.Y, rcond=1e-7)[0]


def _shocks(steps: Steps, floor: float) -> np.ndarray:
    """Mark the steps (n,) whose error dwarfs those on both sides of them."""
    k, times = steps.Y.shape[1], np.flatnonzero(steps.seen)
    sizes = np.sum(whiten(_errors(steps)[times], len(times), floor) ** 2, axis=1)
    before, after = (
        median_filter(sizes, _NEIGHBOURS, origin=shift, mode="mirror")
        for shift in (_NEIGHBOURS // 2, -(_NEIGHBOURS // 2))
    )
    wild = np.zeros(len(steps.Y), bool)
    wild[times] = sizes > np.maximum(before, after) * chdtri(k, _NEVER) / chdtri(k, 0.5)
    return wild


def _moves(
    steps: Steps, edges: list[int], shocks: np.ndarray, shortest: int, floor: float
) -> list[int]:
    """Add to `edges` each shock after which the data keeps to other directions than before.

    One operator can fit both sides of such a move, since neither side tests the other's part of
    it. Yet what is seen to act has changed, and no change of noise level swaps directions.
    """
    edges = list(edges)
    for time in map(int, np.flatnonzero(shocks)):
        i = bisect(edges, time)
        sides = steps.between(edges[i - 1], time), steps.between(time, edges[i])
        if min(side.seen.sum() for side in sides) < shortest:
            continue
        # A state of several lags also tells apart two speeds in one plane.
        parts = [(U if U.shape[1] > Y.shape[1] + 1 else Y, seen) for Y, U, seen in sides]
        ratios = eigvalsh(*(A.T @ A / seen.sum() + floor * np.eye(A.shape[1]) for A, seen in parts))
        if ratios[0] < 1 / _SWAP and ratios[-1] > _SWAP:
            edges.insert(i, time)
    return edges


def _lag_products(steps: Steps, floor: float) -> np.ndarray:
    """For each entry of the score e_t u_tᵀ of one constant fit, its products at lags 0 and 1."""
    count = max(steps.seen.sum(), 1)
    e, u = whiten(_errors(steps), count, floor), whiten(steps.U, count, floor)
    return np.array([(e**2).T @ u**2, (e[1:] * e[:-1]).T @ (u[1:] * u[:-1])])


def _redundancy(sides: list[Steps], floor: float) -> float:
    """How many steps carry the information of one, when the order is too low to whiten errors."""
    squares, products = np.sum([_lag_products(side, floor) for side in sides], axis=0)
    correlation = np.minimum(products / (squares + 1e-12), 0.95)
    return max(float(np.mean((1 + correlation) / (1 - correlation))), 1)


def _join(
    steps: Steps, edges: list[int], noise: np.ndarray, price: float, floor: float
) -> list[int]:
    """The edges at which the operator changes.

    Neighbouring stretches are joined, the most alike first, until each difference that remains is
    worth its parameters by Schwarz's criterion, and the `price` of its position too.
    """
    k, p, errors = steps.Y.shape[1], steps.U.shape[1], _errors(steps)
    prior = errors.T @ errors / max(steps.seen.sum(), 1)

    def stretch(start: int, stop: int) -> _Stretch:
        Y, U, seen = steps.between(start, stop)
        count = seen.sum() + 1.0
        UU, YY = U.T @ U + floor * np.eye(p), Y.T @ Y + prior + count * floor * np.eye(k)
        return _Stretch(start, stop, count, UU, U.T @ Y, YY, noise[start:stop] @ seen)

    def evidence(left: list[_Stretch], right: list[_Stretch]) -> float:
        gain = np.min(_misfit(left + right) - _misfit(left) - _misfit(right))
        sides = [steps.between(group[0].start, group[-1].stop) for group in (left, right)]
        # A difference is known about as well as the shorter side, hence the harmonic sum.
        harmonic = 1 / sum(1 / (side.seen.sum() + 1) for side in sides)
        return gain / _redundancy(sides, floor) - k * p * max(np.log(harmonic), 2) - price

    groups = [[stretch(*ends)] for ends in pairwise(edges)]
    margins = [evidence(*pair) for pair in pairwise(groups)]
    while margins and min(margins) < 0:
        i = int(np.argmin(margins))
        groups[i : i + 2] = [groups[i] + groups[i + 1]]
        del margins[i]
        for j in range(max(i - 1, 0), min(i + 1, len(margins))):
            margins[j] = evidence(groups[j], groups[j + 1])
    return [group[0].start for group in groups] + edges[-1:]


@one_blas_thread()
def find_changes(steps: Steps, order: int, noise: np.ndarray) -> list[int]:
    """The first step of each new regime.

    `noise` (n,) is the variance of one series' measurement noise at each step, or zero where it
    is not known.
    """
    if not steps.seen.any():
        return []
    floor = _FLOOR * steps.Y[steps.seen].var(axis=0).sum() + 1e-13
    shocks = _shocks(steps, floor)
    # As a regressor, one wild reading would bend the operator of any short stretch around it.
    calm = steps.only(np.convolve(shocks, np.ones(order + 1))[: len(shocks)] == 0)
    scorer = Scorer(calm, floor)
    edges = _join(calm, segment(scorer), noise, scorer.price, floor)
    # A change may itself have come with a shock, so all steps have a say in where it lies.
    edges = sharpen(Scorer(steps, floor), edges, order + 1)
    return _moves(calm, edges, shocks, scorer.shortest, floor)[1:-1]
