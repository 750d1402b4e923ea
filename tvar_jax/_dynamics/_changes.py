"""Change points: the cuts between stretches at which the operator changed, not only the noise."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics._regression import Steps
from tvar_jax._dynamics._segments import Scorer, segment

# A difference under a thousandth of the data's size is no change, however exact the data.
_FLOOR = 1e-6
_REWEIGHTINGS = 4


class _Stretch(NamedTuple):
    start: int
    count: float
    UU: np.ndarray  # (p, p)
    UY: np.ndarray  # (p, k)
    YY: np.ndarray  # (k, k), with the prior's share of noise
    blur: float  # what measurement noise adds to the diagonal of UU

    def noise(self, B: np.ndarray | None = None) -> np.ndarray:
        """The covariance of y − Bᵀ u, by default for the stretch's own best B (p, k)."""
        B = np.linalg.solve(self.UU, self.UY) if B is None else B
        cross = B.T @ self.UY
        return (self.YY - cross - cross.T + B.T @ self.UU @ B) / self.count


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
    ratio = np.dot([part.count for part in group], logs)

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


def find_changes(steps: Steps, noise: np.ndarray) -> list[int]:
    """The first step of each new regime.

    `noise` (n,) is the variance of one series' measurement noise at each step, or zero where it
    is not known. Neighbouring stretches are joined, the most alike first, until each difference
    that remains is worth its parameters by Schwarz's criterion.
    """
    scorer = Scorer(steps, _FLOOR)
    edges = segment(scorer)
    if len(edges) == 2:
        return []
    k, p = scorer.k, scorer.p
    errors = steps.Y - steps.U @ np.linalg.lstsq(steps.U, steps.Y, rcond=1e-6)[0]
    prior = errors.T @ errors / steps.seen.sum()

    def stretch(start: int, stop: int) -> _Stretch:
        Y, U, seen = steps.between(start, stop)
        count = seen.sum() + 1.0
        UU, YY = U.T @ U + _FLOOR * np.eye(p), Y.T @ Y + prior + count * _FLOOR * np.eye(k)
        return _Stretch(start, count, UU, U.T @ Y, YY, noise[start:stop] @ seen)

    def evidence(left: list[_Stretch], right: list[_Stretch]) -> float:
        gain = np.min(_misfit(left + right) - _misfit(left) - _misfit(right))
        counts = np.array([sum(part.count for part in group) for group in (left, right)])
        # A difference is known about as well as the shorter side, hence the harmonic sum.
        return gain - k * p * max(-np.log(np.sum(1 / counts)), 2) - scorer.price

    groups = [[stretch(*ends)] for ends in pairwise(edges)]
    margins = [evidence(*pair) for pair in pairwise(groups)]
    while margins and min(margins) < 0:
        i = int(np.argmin(margins))
        groups[i : i + 2] = [groups[i] + groups[i + 1]]
        del margins[i]
        for j in range(max(i - 1, 0), min(i + 1, len(margins))):
            margins[j] = evidence(groups[j], groups[j + 1])
    return [group[0].start for group in groups[1:]]
