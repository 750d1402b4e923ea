"""The leading eigenvectors of a few semidefinite operators at once, by restarted block Lanczos.

It takes far fewer products with the data than the core's iteration where the spectrum is flat, and
compiles nothing. But it works on squares, so it resolves no mode much weaker than the first.
ARPACK would spend a pass over the data on each single vector, and can miss a repeated value.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import eigh

_WIDTH = 5  # vectors a step, and so the most copies of an eigenvalue that it is sure to find
_LEAST_ROOM, _ROOM_EACH = 72, 5  # vectors held at once
_TOLERANCE, _REPEATED = 1e-12, 1e-9
_EPS = np.finfo(float).eps


def _beyond(basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows (p, b, T) for the part of `rows` outside the `basis` (p, m, T)."""
    return np.linalg.qr((rows - rows @ basis.mT @ basis).mT)[0].mT


def to_rounding(values: np.ndarray, dtype: DTypeLike = float) -> np.ndarray:
    """The residuals at which the vectors of these eigenvalues (p, count) are as good as exact."""
    return _TOLERANCE * values + 4 * np.finfo(dtype).eps * values[:, :1]


def top_pairs(K: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues (count,) of a symmetric K (T, T), and their vectors (count, T)."""
    values, vectors = eigh(K, subset_by_index=(len(K) - count, len(K) - 1))
    return values[::-1], vectors.T[::-1]


def leading_pairs(
    apply: Callable[[np.ndarray], np.ndarray],
    p: int,
    count: int,
    T: int,
    width: int = _WIDTH,
    settled: Callable[[np.ndarray, np.ndarray], bool] | None = None,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The largest `count` eigenvalues (p, count), with their vectors as rows (p, count, T).

    `apply` takes rows (p, k, T), and gives the images of each block under its own operator.
    `settled` says from the values and the norms of their residuals whether to stop; by default
    they go on to rounding. The result is None if the vectors do not settle in T steps.
    """
    room, random = max(_LEAST_ROOM, _ROOM_EACH * max(count, width)), np.random.default_rng(0)
    if 2 * room > T:
        whole = apply(np.broadcast_to(np.eye(T), (p, T, T)))
        values, vectors = zip(*(top_pairs(K, count) for K in whole), strict=True)
        return np.array(values), np.array(vectors)
    Q, H, m = np.empty((p, room, T)), np.zeros((p, room, room)), 0
    new = _beyond(Q[:, :0], random.standard_normal((p, width, T)))
    # Where the operator's range is used up, this leaves a direction to go on in.
    noise = random.standard_normal((p, width, T)) * _EPS / T
    for step in range(1, T):
        Q[:, m : m + width], images, m = new, apply(new), m + width
        H[:, m - width : m, :m] = products = images @ Q[:, :m].mT
        rest = images - products @ Q[:, :m]
        nudge = np.roll(noise, step, axis=2) * (np.abs(H).max() or 1)
        new = _beyond(Q[:, :m], _beyond(Q[:, :0], rest + nudge))
        full = m + width > room
        if m <= count or not (settled or full or (step % 3 == 0 and step * width < room)):
            continue
        values, vectors = np.linalg.eigh(H[:, :m, :m])
        values, vectors = values[:, ::-1], vectors.mT[:, ::-1]
        misses = np.linalg.norm(vectors[:, :count, -width:] @ (rest @ new.mT), axis=2)
        top = values[:, :count]
        if settled(top, misses) if settled else np.all(misses <= to_rounding(top)):
            values = top
            spans = values[:, : max(count - width, 0)] - values[:, width - 1 : -1]
            if np.any(spans < _REPEATED * values[:, width - 1 : -1]):
                return leading_pairs(apply, p, count, T, width=count)
            return values, vectors[:, :count] @ Q[:, :m]
        if full:
            kept = (room + 2 * count) // 3
            Q[:, :kept], m = vectors[:, :kept] @ Q[:, :m], kept
            H[:, :m, :m] = values[:, :m, None] * np.eye(m)
    return None
