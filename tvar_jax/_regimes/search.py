"""The cheapest cuts of a record, on a grid and then to the step, in time linear in its length."""

import numpy as np

from tvar_jax._regimes.views import Views

_KNOTS, _KNOTS_EACH, _MOST_KNOTS = 256, 16, 2048
_FINEST, _COARSEST = 2, 32  # spacings: no grid is finer, and a longer record is searched in parts
_LEAST_REACH = 16
_AT_ONCE = 12  # ends of stretches that are costed in one call


def grid(T: int, cuts: int = 0) -> np.ndarray:
    """Even knots from 0 to T, with room to place that many `cuts`."""
    count = np.clip(_KNOTS_EACH * cuts, _KNOTS, _MOST_KNOTS)
    return np.unique(np.linspace(0, T, min(count, T // _FINEST) + 2).astype(int))


def gains(views: Views, edges: np.ndarray) -> np.ndarray:
    """What each inner one of the `edges` gains, over joining the stretches on its two sides."""
    found = np.zeros(len(edges) - 2)
    for first in range(0, len(found), _KNOTS):
        cost = views.on(knots := edges[first : first + _KNOTS + 2])
        at = np.arange(len(knots) - 2)
        found[first + at] = cost(at, at + 2) - cost(at, at + 1) - cost(at + 1, at + 2)
    return found


def best_gain(views: Views, T: int) -> float:
    """The most that a single cut gains."""
    cost = views.on(knots := grid(T))
    at = np.arange(len(knots))
    split = cost(0 * at, at) + cost(at, 0 * at - 1)
    return float(cost(at[:1], at[-1:])[0] - split.min()) if np.isfinite(split.min()) else 0.0


def _cheapest(views: Views, knots: np.ndarray, price: float) -> np.ndarray:
    """The best edges among the `knots` at that `price` for each, by pruned dynamic programming."""
    cost, live = views.on(knots), np.zeros(1, int)
    lowest, previous = np.zeros(len(knots)), np.zeros(len(knots), int)
    for first in range(1, len(knots), _AT_ONCE):
        stops = np.arange(first, min(first + _AT_ONCE, len(knots)))
        starts = np.append(live, stops)
        # A start that is not before its stop makes an empty stretch, whose cost is infinite.
        costs = cost(np.minimum(starts, stops[:, None]), stops[:, None])
        pruned = np.zeros(len(starts), bool)
        for j, own in zip(stops, costs, strict=True):
            totals = np.where(pruned, np.inf, lowest[starts] + own)
            best = totals.argmin()
            previous[j], lowest[j] = starts[best], totals[best] + price
            pruned |= np.isfinite(totals) & (totals >= lowest[j] + 4 * price)
        live = starts[~pruned & np.isfinite(lowest[starts])]
    path = [len(knots) - 1]
    while path[-1]:
        path.append(previous[path[-1]])
    return knots[path[::-1]]


def sharpened(views: Views, edges: np.ndarray, spacing: int) -> np.ndarray:
    """The `edges`, found on a grid of that `spacing`, each moved to the best time near it."""
    edges, reach = edges.copy(), max(2 * spacing, _LEAST_REACH)
    for i in range(1, len(edges) - 1):
        start, cut, stop = edges[i - 1 : i + 2]
        near = np.arange(max(cut - reach, start + 1), min(cut + reach + 1, stop))
        cost, at = views.on(np.r_[start, near, stop], sharp=True), 1 + np.arange(len(near))
        edges[i] = near[np.argmin(cost(0 * at, at) + cost(at, 0 * at - 1))]
    return edges


def at_price(views: Views, T: int, price: float) -> np.ndarray:
    """The edges, from 0 to T, of the best stretches if each cut costs `price`."""
    knots, span = grid(T), _KNOTS * _COARSEST
    for start in range(0, T, span) if span < T else ():
        part = np.arange(max(start - span // 8, 0), min(start + span, T) + 1, _COARSEST)
        knots = np.union1d(knots, _cheapest(views, part, price)[1:-1])
    edges = _cheapest(views, knots, price)
    # Around a change that it straddles, a grid puts two cuts. Sharp ones are chosen from again.
    edges = sharpened(views, edges, max(T // _KNOTS, _FINEST))
    return sharpened(views, _cheapest(views, edges, price), 1)


def by_count(views: Views, knots: np.ndarray, count: int) -> np.ndarray | None:
    """The best edges with `count` inner ones among the `knots`, or None if there is no room."""
    cost, at = views.on(knots), np.arange(len(knots))
    costs = np.full((len(knots), len(knots)), np.inf)
    for j in at[1:]:
        costs[:j, j] = cost(at[:j], np.full(j, j))
    lowest, previous = costs[0], []
    for _ in range(count):
        totals = lowest[:, None] + costs
        previous.append(totals.argmin(axis=0))
        lowest = totals.min(axis=0)
    path = [at[-1]]
    for earlier in previous[::-1]:
        path.append(earlier[path[-1]])
    return knots[[0, *path[::-1]]] if np.isfinite(lowest[-1]) or not count else None
