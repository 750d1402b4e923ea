"""Whether two stretches in a row differ in more than their noise, and in what.

One autoregression, with as long a memory as it needs, explains a random walk, a trend or a slow
cycle across any cut. A change is what it cannot explain.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.special import chdtri

from tvar_jax._regimes.views import FLOOR, Waveforms

_REACH = 4096  # times on either side
_WINDOWS_TESTED = 1500
_LOUDER = 1.5  # a ratio of noise variances that may pass for a change of dynamics
_MATCHINGS = 4
_PLACE = 4  # times log T: what a cut gains merely by being put where it looks best
_CHANCE = 1e-3  # of a false alarm in one test
_GAUSSIAN_DOUBT = 2
_REPEATS = 0.25  # the correlation of steps a period apart, from which a record is a cycle
_SHIFTED = 1  # the squared distance between two levels, in deviations, that is plain to see
_SWAPPED = 50  # the gain in variance of one direction over another that is


class Margins(NamedTuple):
    """χ² of each difference over what Schwarz's criterion asks. Above 1, it is established."""

    level: float
    patterns: float
    dynamics: float


class _Rows(NamedTuple):
    Y: np.ndarray  # (n, k)
    U: np.ndarray  # (n, p)
    later: np.ndarray  # (n,), whether the row follows the cut


def _memory(Y: np.ndarray, longest: int) -> list[np.ndarray]:
    """The means of Y (n, k) over the lags 1, 2, 3–4, 5–8, … up to the `longest`."""
    ends = 2 ** np.arange(int(max(longest, 2)).bit_length())
    sums, now = np.cumsum(np.pad(Y, ((ends[-1] + 1, 0), (0, 0)), "edge"), axis=0), ends[-1]
    return [
        (sums[now - end // 2 :][: len(Y)] - sums[now - end :][: len(Y)]) / (end - end // 2)
        for end in ends
    ]


def _left(Y: np.ndarray, U: np.ndarray) -> np.ndarray:
    """What the regressors U (n, p) leave of Y (n, k)."""
    return Y - U @ np.linalg.solve(U.T @ U + 1e-3 * FLOOR * np.eye(U.shape[1]), U.T @ Y)


def _spread(errors: np.ndarray) -> np.ndarray:
    return errors.T @ errors / len(errors) + FLOOR * np.eye(errors.shape[1])


def _regression(Y: np.ndarray, seen: np.ndarray, cut: int) -> _Rows:
    """The steps that were `seen`, on 1 and as much memory as Akaike's rule keeps."""
    k, times = Y.shape[1], np.flatnonzero(seen)
    blocks = _memory(Y, min(len(Y) // 8, cut // 2))
    U = np.hstack([np.ones((len(Y), 1)), *blocks])
    common = times[times >= 2 ** (len(blocks) - 1)]

    def surprise(count: int) -> float:
        n, p = len(common), 1 + k * count
        fit = n * np.linalg.slogdet(_spread(_left(Y[common], U[common, :p])))[1]
        return fit + 2 * k * p * n / (n - p - k - 1)

    usable = [count for count in range(1, len(blocks) + 1) if len(common) >= 4 + 4 * k * count]
    count = min(usable, key=surprise, default=1)
    times = times[times >= 2 ** (count - 1)]
    return _Rows(Y[times], U[times, : 1 + k * count], times >= cut)


def _noises(Y: np.ndarray, U: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Each side's noise variance (2,), by a regression of its own that it has the times for.

    The largest error is left out, since a change may come with a shock.
    """
    k, noises = Y.shape[1], []
    for side in (~later, later):
        p = min(U.shape[1], 1 + k * max(int(side.sum()) // (4 * k), 1))
        squares = np.sum(_left(Y[side], U[side, :p]) ** 2, axis=1)
        calm = np.delete(np.flatnonzero(side), np.argmax(squares))
        noises.append(np.sum(_left(Y[calm], U[calm, :p]) ** 2) / max(len(calm) - p, 1) / k + FLOOR)
    return np.array(noises)


def _directions(errors: np.ndarray) -> np.ndarray:
    """The whitened errors (n, k) at unit length, which neither loudness nor outliers sway."""
    white = np.linalg.solve(np.linalg.cholesky(_spread(errors)), errors.T).T
    return white / np.sqrt(np.vecdot(white, white) + 1e-2)[:, None]


def _apart(some: np.ndarray, others: np.ndarray) -> float:
    """The χ², for each time, by which two sets of such directions (n, k) differ."""
    k = some.shape[1]
    return (k > 1) * k * (k + 2) / 2 * float(np.sum((_spread(some) - _spread(others)) ** 2))


def _tests(Y: np.ndarray, U: np.ndarray, later: np.ndarray, price: float) -> Margins:
    """Each side is weighed by its own noise, so that louder forcing changes nothing."""
    (n, k), p, noises = Y.shape, U.shape[1], _noises(Y, U, later)
    weights = np.sqrt(noises.min() / noises)[1 * later, None]
    Y, U, harmonic = weights * Y, weights * U, later.sum() * (~later).sum() / n
    common = np.linalg.slogdet(_spread(_left(Y, U)))[1]

    def margin(statistic: float, count: float) -> float:
        return statistic / (count * max(np.log(harmonic), 2) + price)

    def freed(count: int) -> tuple[float, np.ndarray]:
        errors = _left(Y, np.hstack([U, U[:, :count] * later[:, None]]))
        gain = common - np.linalg.slogdet(_spread(errors))[1]
        return margin((n - p - (count + k + 1) / 2) * gain, k * count), errors

    (level, _), (near, errors) = freed(1), freed(1 + k)
    whole = freed(p)[0] if min(later.sum(), (~later).sum()) > 2 * p else 0
    signs = _directions(errors)
    patterns = margin(harmonic * _apart(signs[later], signs[~later]), k * (k + 1) / 2 - 1)
    return Margins(level, patterns, max(near, whole))


def _equally_noisy(Y: np.ndarray, seen: np.ndarray, cut: int) -> np.ndarray:
    """Y with white noise added to its clearer side, until both are as hard to predict."""
    later = np.arange(len(Y)) >= cut
    noise, added = np.random.default_rng(0).standard_normal(Y.shape), 0.0
    result, clearer = Y, -1
    for _ in range(_MATCHINGS):
        noises = _noises(*_regression(result, seen, cut))
        totals = np.array([result[seen & side].var(axis=0).mean() for side in (~later, later)])
        shares = np.minimum(noises / (totals + FLOOR), 0.99)
        clearer = int(np.argmin(shares)) if clearer < 0 else clearer
        # Noise in the past is carried into the errors too, so each step is kept short.
        lacking = (shares[1 - clearer] - shares[clearer]) / (1 - shares[1 - clearer])
        added = max(added + 0.7 * lacking * totals[clearer], 0)
        result = Y + np.sqrt(added) * noise * (later == clearer)[:, None]
    return result


def _doubt(rows: _Rows) -> float:
    """What more is asked of waveforms if the errors are Gaussian, by Mardia's test of kurtosis.

    Second moments then tell nearly all, while a lightly damped mode keeps one shape by chance.
    """
    errors = _left(rows.Y, rows.U)
    (n, k), sizes = errors.shape, np.vecdot(errors, np.linalg.solve(_spread(errors), errors.T).T)
    excess = np.mean(sizes**2) - k * (k + 2)
    return 1 if n * excess**2 / (8 * k * (k + 2)) > chdtri(1, _CHANCE) else _GAUSSIAN_DOUBT


def _around(
    Y: np.ndarray, seen: np.ndarray, start: int, cut: int, stop: int, reach: int = _REACH
) -> tuple[np.ndarray, np.ndarray, int]:
    """The values near the `cut`, which of their steps were seen, and where the cut now lies."""
    start, stop = max(start, cut - reach), min(stop, cut + reach)
    Y, seen = Y[start:stop], seen[start:stop]
    return Y - Y.mean(axis=0), seen & np.append(False, seen[:-1]), cut - start


def margins(Y: np.ndarray, seen: np.ndarray, start: int, cut: int, stop: int) -> Margins:
    """The evidence that Y (T, k) changed at the `cut`, from its `seen` times within those ends."""
    price, k = _PLACE * np.log(len(Y)), Y.shape[1]
    Y, seen, cut = _around(Y, seen, start, cut, stop)
    steps = _regression(Y, seen, cut)
    if np.bincount(steps.later, minlength=2).min() < k + 3:
        return Margins(0, 0, 0)

    def tested(Y: np.ndarray, steps: _Rows) -> Margins:
        found = _tests(*steps, price)
        if max(found) > 1:
            return found
        # Along a curved trend the slope differs too.
        unlike = Waveforms(Y, seen, _WINDOWS_TESTED, ramps=True).unlike(cut, len(Y))
        return found._replace(dynamics=max(found.dynamics, unlike / price / _doubt(steps)))

    found, noises = tested(Y, steps), _noises(*steps)
    if max(found) > 1 and noises.max() > _LOUDER * noises.min():
        matched = _equally_noisy(Y, seen, cut)
        return min(found, tested(matched, _regression(matched, seen, cut)), key=max)
    return found


def _repeats(Y: np.ndarray, least: int) -> bool:
    """Whether the steps of Y (n, k) come round again, after `least` times or more."""
    steps = np.diff(Y, axis=0)
    sums = irfft(np.sum(np.abs(rfft(steps, 2 * len(Y), axis=0)) ** 2, axis=1))
    return bool(sums[least : len(Y)].max() > _REPEATS * sums[0])


def _worth_cutting(rows: _Rows, parts: list[np.ndarray]) -> bool:
    """Whether one lag in each of the `parts` beats one long memory in all, by Akaike's rule."""
    k = rows.Y.shape[1]

    def surprise(Y: np.ndarray, U: np.ndarray) -> float:
        count = k * U.shape[1] + k * (k + 1) / 2
        return len(Y) * np.linalg.slogdet(_spread(_left(Y, U)))[1] + 2 * count

    parts = [part for part in parts if len(part) > 2 * k + 2]
    every = np.concatenate([np.zeros(0, int), *parts])
    apart = sum(surprise(rows.Y[part], rows.U[part, : 1 + k]) for part in parts)
    return len(parts) > 1 and apart < surprise(rows.Y[every], rows.U[every])


def _noise_step(errors: np.ndarray, parts: list[np.ndarray]) -> int:
    """After how many of the `parts` the errors (n, k) grow or shrink for good. Zero if never."""
    noises = np.log([np.mean(errors[part] ** 2) + FLOOR for part in parts])
    gaps = [
        max(noises[:i].min() - noises[i:].max(), noises[i:].min() - noises[:i].max())
        for i in range(1, len(parts))
    ]
    return int(np.argmax([np.log(_LOUDER) / 2, *gaps]))


def _unevenness(errors: np.ndarray, parts: list[np.ndarray]) -> tuple[float, int]:
    """A χ², with its degrees of freedom, for how the `parts` of the errors (n, k) differ."""
    last, *earlier = _memory(errors, 8)
    U = np.column_stack([last, np.tensordot([1, 2, 4], earlier, 1)])
    errors = _left(errors, U)  # What they predict alike in every stretch is no change.
    statistic, count, (k, p), signs = 0.0, 0, (errors.shape[1], U.shape[1]), _directions(errors)
    for part in parts:
        if len(part) > 2 * p:
            # The mean itself is no evidence, since the cuts were put where it differs.
            own, before = (each[part] - each[part].mean(axis=0) for each in (errors, U))
            sizes = [_spread(own), _spread(_left(own, before))]
            statistic += (len(part) - (p + k + 3) / 2) * np.subtract(*np.linalg.slogdet(sizes)[1])
            statistic += len(part) * _apart(signs[part], signs)
            count += k * p + k * (k + 1) // 2 - 1
    return statistic, count


def together(Y: np.ndarray, seen: np.ndarray, edges: np.ndarray) -> bool:
    """Whether the cuts between the `edges` are changes, though none is established by itself.

    One autoregression for them all would leave errors of one spread of directions, which no
    stretch could predict from those before. Unlike the values, such errors do not wander, so
    the χ² holds for random walks too.
    """
    span = slice(edges[0], edges[-1])
    Y, seen, _ = _around(Y[span], seen[span], 0, 0, len(Y), len(Y))
    if _repeats(Y, int(np.diff(edges).min())):
        return False
    rows = _regression(Y, seen, len(Y))
    errors, times = _left(rows.Y, rows.U), edges[0] + np.flatnonzero(seen)[-len(rows.Y) :]
    parts = np.split(np.arange(len(times)), np.searchsorted(times, edges[1:-1]))
    parts = [part for part in parts if len(part)]
    if not _worth_cutting(rows, parts):
        return False
    # Louder measurement noise alters the errors' memory, so each side of it is a case apart.
    step, statistic, count = _noise_step(errors, parts), 0.0, 0
    for side in filter(None, (parts[:step], parts[step:])):
        every = np.concatenate(side)
        own = _unevenness(_left(rows.Y[every], rows.U[every]), [part - every[0] for part in side])
        statistic, count = statistic + own[0], count + own[1]
    return bool(count and statistic > chdtri(count, _CHANCE))


def _shifted(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the means of two stretches (n, k) are plainly apart."""
    shift, variance = (
        after.mean(axis=0) - before.mean(axis=0),
        (before.var(axis=0) + after.var(axis=0)) / 2,
    )
    return bool(shift @ shift > _SHIFTED * variance.sum())


def what_changed(Y: np.ndarray, seen: np.ndarray, start: int, cut: int, stop: int) -> str:
    """The level, the patterns or the dynamics: the first, since each brings on the next."""
    sides = Y[start:cut][seen[start:cut]], Y[cut:stop][seen[cut:stop]]
    before, after = (_spread(side - side.mean(axis=0)) for side in sides)
    if _shifted(*sides):
        return "level"
    blur = np.trace(before + after) / 1000 * np.eye(len(before))
    ratios = np.linalg.eigvals(np.linalg.solve(before + blur, after + blur)).real
    if ratios.max() > _SWAPPED * ratios.min():
        return "patterns"
    found = margins(Y, seen, start, cut, stop)
    return found._fields[int(np.argmax(found))]
