"""The fitted dynamics as a forecaster of amplitudes, and its errors had it known only the past."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvar_jax._dynamics import Model, kind_of
from tvar_jax._forecasts.blends import COMPETITIVE
from tvar_jax._forecasts.plans import Trials
from tvar_jax.core._internal import has_level

_MEMORIES = (np.inf, 1000, 300, 100, 30, 10)  # in steps, of an operator that drifts
_BLOCK = 64
_PATIENCE = 3  # horizons in a row at which the operator may trail


def roll(V: np.ndarray, B: np.ndarray, past: np.ndarray) -> Iterator[np.ndarray]:
    """The times (n, k) after each `past` (n, d, k), by V (d, k, p) and B (n, k, p or p + 1)."""
    (n, d, k), p = past.shape, V.shape[2]
    V, level, window = V.reshape(d * k, p), B[:, :, p:].sum(axis=2), past[:, ::-1]
    while True:
        path = np.concatenate([np.empty((n, _BLOCK, k)), window], axis=1)
        for at in range(_BLOCK, 0, -1):
            u = path[:, at : at + d].reshape(n, -1) @ V
            path[:, at - 1] = np.vecdot(B[:, :, :p], u[:, None]) + level
            yield path[:, at - 1]
        window = path[:, :d]


def _causal(
    Y: np.ndarray, U: np.ndarray, ends: np.ndarray, starts: np.ndarray, memory: float, ridge: float
) -> np.ndarray:
    """B (n, k, p) from the steps U -> Y between `starts` and `ends` (n,), the old ones faded."""
    rows, p, keep = np.hstack([U, Y]), U.shape[1], 1 - 1 / memory
    sums, total, reached = [], np.zeros((p, rows.shape[1])), 0
    for start, end in zip(starts, ends, strict=True):
        if start >= reached:
            total, reached = 0 * total, start
        part = rows[reached:end]
        fading = keep ** np.arange(len(part))[::-1]
        total, reached = keep ** len(part) * total + part[:, :p].T * fading @ part, end
        sums.append(total)
    UU, UY = np.split(np.array(sums), [p], axis=2)
    pull = max(ridge, 1e-12) * np.minimum(ends - starts, memory)
    return np.linalg.solve(UU + pull[:, None, None] * np.eye(p), UY).mT


def held_out(
    model: Model, changes: np.ndarray, trials: Trials, own: np.ndarray, emphasis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Errors (R, n, H) by operators learnt from the regime so far, or NaN where none is tried.

    The trial stops once they have fallen well behind the errors `own`, weighted by `emphasis`.
    With them comes the operator B (R, P or P + 1) learnt in the same way at the record's end.
    """
    d, (size, amplitudes, observed, *_) = model.order, model.tracker
    (Y, U, seen), _ = model.active(model.steps(amplitudes, observed))
    (T, R), k, errors = amplitudes.shape, Y.shape[1], np.full(own.shape, np.nan)
    V = model.scaled.V.reshape(d, R, -1)[:, :k, : U.shape[1] - has_level(model.params)]
    regime = np.searchsorted(changes, trials.origins, side="right")
    starts, ends = np.append(d, changes)[regime] - d, np.maximum(trials.origins + 1 - d, 0)
    counts = np.append(0, np.cumsum(seen))
    enough, last = 2 * U.shape[1] + 2, model.operators(slice(-1, None))[0]
    ready = np.flatnonzero(counts[ends] - counts[starts] >= enough)
    opening = max(changes, default=d) - d
    if not len(ready) or counts[-1] - counts[opening] < enough:
        return errors, last
    origins, starts, ends = trials.origins[ready], starts[ready], ends[ready]
    within = trials.targets[ready] < np.append(changes, T)[regime[ready], None]

    def first_error(memory: float) -> float:
        B = _causal(Y, U, ends, starts, memory, ridge)
        return np.sum(within[:, :1] * (np.vecdot(B, U[ends, None]) - Y[ends]) ** 2)

    memories: tuple[float, ...] = (
        _MEMORIES if kind_of(model.dynamics) == "drifts" else _MEMORIES[:1]
    )
    ridge = float(model.dynamics.ridge)
    if opening:
        # The trial may not learn from more than the last regime has to offer.
        memories = tuple({min(each, (len(Y) - opening) / 2) for each in memories})
    memory = min(memories, key=first_error)
    B = _causal(Y, U, np.append(ends, len(Y)), np.append(starts, opening), memory, ridge)
    last[:k, np.r_[: V.shape[2], model.params.V.shape[1] : last.shape[1]]] = B[-1]
    past = sliding_window_view(amplitudes[:, :k], d, axis=0)[origins + 1 - d].mT
    futures, reached, behind = roll(V, B[:-1], past), 0, 0
    for j, horizon in enumerate(trials.horizons):
        with np.errstate(over="ignore", invalid="ignore"):
            future = np.nan_to_num(next(islice(futures, horizon - reached - 1, None)), nan=1e9)
        future, reached = np.pad(np.clip(future, -1e9, 1e9), ((0, 0), (0, R - k))), horizon
        missed = size * (future - amplitudes[trials.targets[ready, j]]).T
        errors[:, ready, j] = np.where(within[:, j], missed, np.nan)
        weight = emphasis[:, ready, j] * within[:, j]
        ours, theirs = (np.sum((weight * each) ** 2) for each in (own[:, ready, j], missed))
        behind = (behind + 1) * (theirs > COMPETITIVE * ours)
        if behind == _PATIENCE:
            break
    return errors, last


def forecast(model: Model, B: np.ndarray, past: np.ndarray, steps: int) -> tuple[np.ndarray, float]:
    """The amplitudes (R, steps) after `past` (R, d or more), by the operator B.

    The largest modulus of its eigenvalues comes with them.
    """
    d, size = model.order, model.tracker.size
    V = np.asarray(model.params.V, float).reshape(d, len(past), -1)
    radius = np.abs(np.linalg.eigvals(model.transition.closed(B))).max()
    with np.errstate(over="ignore", invalid="ignore"):
        future = [each[0] for each in islice(roll(V, B[None], past.T[None, -d:] / size), steps)]
        return size * np.transpose(future), float(radius)
