"""The leading eigenvectors of a few semidefinite operators at once, by restarted block Lanczos.

It takes far fewer products with the data than the core's iteration where the spectrum is flat, and
compiles nothing. But it works on squares, so it resolves no mode much weaker than the first.
ARPACK would spend a pass over the data on each single vector, and can miss a repeated value.
"""

from collections.abc import Callable

import numpy as np

_WIDTH = 3  # vectors a step, and so the most copies of an eigenvalue that it is sure to find
_LEAST_ROOM, _ROOM_EACH = 72, 5  # vectors held at once
_TOLERANCE, _REPEATED = 1e-12, 1e-9
_EPS = np.finfo(float).eps


def _beyond(basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows (p, b, T) for the part of `rows` outside the `basis` (p, m, T)."""
    return np.linalg.qr((rows - rows @ basis.mT @ basis).mT)[0].mT


def leading_pairs(
    apply: Callable[[np.ndarray], np.ndarray], p: int, count: int, T: int, width: int = _WIDTH
) -> tuple[np.ndarray, np.ndarray] | None:
    """The largest `count` eigenvalues (p, count), with their vectors as rows (p, count, T).

    `apply` takes rows (p, width, T), and gives the images of each block under its own operator.
    The result is None if T leaves no room to search, or the vectors do not settle in T steps.
    """
    room, random = max(_LEAST_ROOM, _ROOM_EACH * max(count, width)), np.random.default_rng(0)
    if 2 * room > T:
        return None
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
        if m <= count or not (full or (step % 3 == 0 and step * width < room)):
            continue
        values, vectors = np.linalg.eigh(H[:, :m, :m])
        values, vectors = values[:, ::-1], vectors.mT[:, ::-1]
        misses = np.linalg.norm(vectors[:, :count, -width:] @ (rest @ new.mT), axis=2)
        if np.all(misses <= _TOLERANCE * values[:, :count] + 4 * _EPS * values[:, :1]):
            values = values[:, :count]
            spans = values[:, : max(count - width, 0)] - values[:, width - 1 : -1]
            if np.any(spans < _REPEATED * values[:, width - 1 : -1]):
                return leading_pairs(apply, p, count, T, width=count)
            return values, vectors[:, :count] @ Q[:, :m]
        if full:
            kept = (room + 2 * count) // 3
            Q[:, :kept], m = vectors[:, :kept] @ Q[:, :m], kept
            H[:, :m, :m] = values[:, :m, None] * np.eye(m)
    return None
