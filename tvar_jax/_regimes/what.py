"""What changed between two stretches, and in which series. This describes, and decides nothing."""

from typing import NamedTuple

import numpy as np

_REACH = 4096  # times on either side
_FLOOR = 1e-6  # of the variance
_SWAPPED = 50  # the gain in variance of one direction over another that is plain to see
_LINEAR = 0.2  # of the variance within the two sides: a trend that holds less is none
_MOST_NAMED, _HALF = 3, 0.5  # series, and the share of the largest effect that each must have
_WORDS = {
    "level": ("down", "up"),
    "slope": ("turns down", "turns up"),
    "size": ("quieter", "louder"),
    "speed": ("slower", "faster"),
}


class Side(NamedTuple):
    """The moments of R amplitudes over a stretch."""

    length: int
    mean: np.ndarray  # (R,)
    slope: np.ndarray  # (R,), for each time
    edge: np.ndarray  # (R,), the line's value at the cut
    spread: np.ndarray  # (R, R), the covariance
    about: np.ndarray  # (R, R), that about the line
    steps: np.ndarray  # (R, R), that of the change from one time to the next


class Change(NamedTuple):
    """Two stretches in a row, and the name of the way in which they differ."""

    name: str
    before: Side
    after: Side


def _covariance(Y: np.ndarray) -> np.ndarray:
    return (centred := Y - Y.mean(axis=0)).T @ centred / len(Y)


def _side(Y: np.ndarray, times: np.ndarray) -> Side:
    """That of Y (n, R) at those ``times`` from the cut."""
    line = np.vander(times.astype(float), 2)
    slope, edge = fitted = np.linalg.lstsq(line, Y)[0]
    spreads = Y, Y - line @ fitted, np.diff(Y, axis=0) if len(Y) > 1 else Y
    return Side(len(Y), Y.mean(axis=0), slope, edge, *map(_covariance, spreads))


def _has_turned(before: Side, after: Side) -> bool:
    """Whether two lines, which nearly meet, say more than two levels do."""
    about, spread = np.trace(before.about + after.about), np.trace(before.spread + after.spread)
    turn = np.linalg.norm(after.slope - before.slope) * min(before.length, after.length) / 2
    return bool(about < (1 - _LINEAR) * spread and turn > np.linalg.norm(after.edge - before.edge))


def _likeliest(rows: list[np.ndarray], floor: float) -> str:
    """Of each side's ``rows`` [1, past, present]: what gains most when it is freed in its turn."""
    (n, q), k = (both := np.vstack(rows)).shape, rows[0].shape[1] // 2
    later = (np.arange(n) >= len(rows[0]))[:, None]

    def errors(freed: int) -> np.ndarray:
        U = np.hstack([both[:, : q - k], both[:, :freed] * later])
        return both[:, -k:] - U @ np.linalg.lstsq(U, both[:, -k:])[0]

    def misfit(E: np.ndarray) -> float:
        return len(E) * np.linalg.slogdet(E.T @ E / len(E) + floor * np.eye(k))[1]

    none, level, lags = map(errors, (0, 1, 1 + k))
    sides = [E / np.sqrt(np.mean(E**2) + floor) for E in np.split(lags, [len(rows[0])])]
    gains = {
        "dynamics": (misfit(level) - misfit(lags), k * k),
        "level": (misfit(none) - misfit(level), k),
        "patterns": (misfit(np.vstack(sides)) - sum(map(misfit, sides)), k * (k + 1) / 2 - 1),
    }
    net = {name: gain - count * np.log(n) for name, (gain, count) in gains.items() if count}
    return max(net, key=net.__getitem__) if max(net.values()) > 0 else "dynamics"


def change(Y: np.ndarray, seen: np.ndarray, edges: np.ndarray, structural: bool) -> Change:
    """That of Y (T, R) at the middle one of three ``edges``, from the times that were ``seen``."""
    start, cut, stop = edges
    spans = np.arange(max(start, cut - _REACH), cut), np.arange(cut, min(stop, cut + _REACH))
    times = [span[seen[span]] if seen[span].any() else span for span in spans]
    before, after = (_side(Y[each], each - cut) for each in times)
    total = np.trace(before.spread + after.spread) + np.finfo(float).tiny
    if not structural:
        return Change("noise", before, after)
    if _has_turned(before, after):
        return Change("slope", before, after)
    if np.sum((after.mean - before.mean) ** 2) > total / 2:
        return Change("level", before, after)
    blur = total / 1000 * np.eye(len(before.mean))
    ratios = np.linalg.eigvals(np.linalg.solve(before.spread + blur, after.spread + blur)).real
    if ratios.max() > _SWAPPED * ratios.min():
        return Change("patterns", before, after)
    pairs = [(Y[each[:, None] - [1, 0], :8] - before.mean[:8]) / np.sqrt(total) for each in times]
    rows = [np.insert(each.reshape(len(each), -1), 0, 1, axis=1) for each in pairs]
    return Change(_likeliest(rows, _FLOOR), before, after)


def most_changed(found: Change, W: np.ndarray, rest: float) -> list[tuple[int, str]]:
    """The rows of W (N, R) whose series changed most, each with a word for its direction.

    Effects are in units of each series' own spread, of which ``rest`` lies outside the modes.
    """
    name, before, after = found
    rest += _FLOOR * np.trace(before.spread + after.spread) / len(W) + np.finfo(float).tiny

    def variances(field: str) -> np.ndarray:
        return np.array([np.vecdot(W @ getattr(side, field), W) + rest for side in found[1:]])

    deviation, length = np.sqrt(variances("about").mean(axis=0)), min(before.length, after.length)
    sizes, speeds = np.log(variances("spread")), np.log(variances("steps") + rest)
    effects = {
        "level": W @ (after.mean - before.mean) / deviation,
        "slope": W @ (after.slope - before.slope) * length / deviation,
        "size": np.diff(sizes, axis=0)[0],
        "speed": np.diff(speeds - sizes, axis=0)[0],
    }
    ways = {"patterns": ["size"], "noise": ["size"], "dynamics": ["speed", "size", "level"]}.get(
        name, [name]
    )
    table = np.array([effects[way] for way in ways])
    which, largest = np.abs(table).argmax(axis=0), np.abs(table).max(axis=0)
    rows = np.argsort(-largest, kind="stable")[:_MOST_NAMED]
    return [
        (int(i), _WORDS[ways[which[i]]][int(table[which[i], i] > 0)])
        for i in rows
        if largest[i] >= _HALF * largest.max()
    ]
