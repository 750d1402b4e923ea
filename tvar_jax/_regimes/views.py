"""Ways to score a stretch of time as one regime. A lower cost is a better fit.

Measured data is never quite what a model says, so any cut gains something. Each Gaussian view is
therefore counted in units of what a cut usually gains in this record.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtri, xlogy

# From the indices of starts and stops among some knots to the costs of those stretches.
Cost = Callable[[np.ndarray, np.ndarray], np.ndarray]

# A difference under a thousandth of the data's spread is no change, however exact the data.
FLOOR = 1e-6
_PRIOR = 2  # times, of the whole record's moments, that are added to each stretch's
_PARTS, _LEAST_PART, _SHORT = (64, 128, 256, 512), 16, 64
_WINDOWS = (10, 24)
_MOST_WINDOWS, _NEIGHBOURS, _BATCH = 4000, 3, 500
_BLUR = 0.1  # Shapes that differ by less than this share are equally alike.
_WAVEFORM_UNIT = 13.5  # the χ² that counts as much as a Gaussian view's usual gain
_LINKS_ALIKE = 20  # Windows overlap, so about this many links tell no more than one.
_NEAR, _NEVER = 15, 1e-9  # the steps that a shock dwarfs, and the chance of such an error


class Gaussian:
    """One regression of Y (T, k) on U (T, p), with its own noise, over the times `seen` (T,).

    The first column of U is 1. No stretch's noise is under the share `floor` of the record's.
    """

    def __init__(
        self, Y: np.ndarray, U: np.ndarray, seen: np.ndarray, floor: float, weight: float
    ) -> None:
        (T, k), self.p, count = Y.shape, U.shape[1], max(seen.sum(), 1)
        Y, U = Y * seen[:, None], U * seen[:, None]
        errors = Y - U @ np.linalg.lstsq(U, Y, rcond=1e-7)[0]
        self.rows = np.hstack([U, errors])
        self.least = FLOOR * np.diag(np.arange(self.p + k) > 0)
        self.least[self.p :, self.p :] += floor * errors.T @ errors / count
        self.prior = _PRIOR * (self.rows.T @ self.rows / count + 1e-12 * np.eye(self.p + k))
        factor = np.linalg.cholesky(self.prior / _PRIOR + self.least)
        self.overall = np.log(factor.diagonal()[self.p :]).sum()

        self.unit = 1.0
        sizes = {max(T // parts, _LEAST_PART) for parts in _PARTS}
        # A long record is searched finely too, where the phases of a cycle would else be regimes.
        while min(sizes) >= _SHORT:
            sizes.add(min(sizes) // 2)
        # With few parts, one true change would be in most of them.
        usual = max(map(self._usual_gain, sizes)) if T >= 6 * _LEAST_PART else 0
        # Chance alone gives 1 for each parameter, and where those are few, more by the cut's place.
        chance = k * self.p + k * (k + 1) / 2
        if max(sizes) > 2 * _SHORT:
            # Misfit shows in short stretches too. What only long ones gain is from many changes.
            misfit = max(self._usual_gain(_SHORT) - chance, 0)
            usual = min(usual, chance + 2 * misfit * max(sizes) / _SHORT)
        self.unit = max(usual, chance, 0.8 * np.log(T)) / weight

    def _usual_gain(self, size: int) -> float:
        """What it gains to cut between two stretches of that `size`, wherever they lie."""
        knots = np.arange(0, len(self.rows) + 1, size // 4)
        cost, at = self.on(knots), np.arange(len(knots) - 8)
        return float(np.median(cost(at, at + 8) - cost(at, at + 4) - cost(at + 4, at + 8)))

    def moments(self, knots: np.ndarray) -> np.ndarray:
        """Those (len(knots) - 1, q, q) of the stretches between the `knots`."""
        return np.array([self.rows[a:b].T @ self.rows[a:b] for a, b in pairwise(knots)])

    def cost(self, moments: np.ndarray) -> np.ndarray:
        """−2 log likelihood, in this view's unit, of stretches with these `moments` (..., q, q)."""
        count = moments[..., :1, :1] + _PRIOR
        factor = np.linalg.cholesky((moments + self.prior) / count + self.least)
        logs = np.log(np.diagonal(factor, axis1=-2, axis2=-1)[..., self.p :]).sum(axis=-1)
        return 2 * count[..., 0, 0] * (logs - self.overall) / self.unit

    def on(self, knots: np.ndarray) -> Cost:
        """The cost of the stretches between any two of the `knots`."""
        totals = np.cumsum(self.moments(np.append(knots[0], knots)), axis=0)
        return lambda starts, stops: self.cost(totals[stops] - totals[starts])


def _links(Y: np.ndarray, seen: np.ndarray, width: int, most: int, ramps: bool) -> np.ndarray:
    """Pairs of times (2, n): windows of Y (T, k), and those elsewhere most like them in shape.

    A window's mean is no part of its shape, and with `ramps` nor is its slope.
    """
    if len(Y) < 4 * _NEIGHBOURS * width:
        return np.zeros((2, 0), int)
    starts = np.flatnonzero(sliding_window_view(seen, width).mean(axis=1) > 0.75)
    starts = np.sort(np.random.default_rng(0).permutation(starts)[:most])
    shapes = sliding_window_view(Y, width, axis=0)[starts]
    plain = np.linalg.qr(np.vander(np.arange(width), 1 + ramps))[0]
    shapes = (shapes - shapes @ plain @ plain.T).reshape(len(starts), Y.shape[1] * width)
    shapes /= np.sqrt(np.vecdot(shapes, shapes) + FLOOR * width)[:, None]
    # In clean data the least drift would else make each window most like those just before it.
    shapes += np.random.default_rng(0).normal(0, _BLUR / np.sqrt(shapes.shape[1]), shapes.shape)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    links = [np.zeros((2, 0), int)]
    for first in range(0, len(starts), _BATCH):
        own = starts[first : first + _BATCH]
        likeness = shapes[first : first + _BATCH] @ shapes.T
        taken, reach, rows = own, width, np.arange(len(own)) * len(starts)
        for _ in range(_NEIGHBOURS):
            low, high = np.searchsorted(starts, [taken - reach + 1, taken + reach]) + rows
            near = np.minimum(low[:, None] + np.arange(np.max(high - low)), high[:, None] - 1)
            likeness.ravel()[near] = -np.inf
            taken, reach = starts[likeness.argmax(axis=1)], width // 2
            links.append(np.array([own, taken]))
    return np.hstack(links) + width // 2


def _linked(links: np.ndarray, knots: np.ndarray) -> Cost:
    """Less the χ² by which the `links` from a stretch end in it more often than by chance."""
    side = len(knots) + 1
    sources, targets = np.searchsorted(knots, links, side="right")
    counts = np.bincount(sources * side + targets, minlength=side**2).reshape(side, side)
    totals = counts.cumsum(axis=0).cumsum(axis=1)

    def cost(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        inside = totals[j, j] - totals[i, j] - totals[j, i] + totals[i, i]
        made = totals[j, -1] - totals[i, -1]
        chance = made * (totals[-1, j] - totals[-1, i]) / max(totals[-1, -1], 1)
        evidence = xlogy(inside, inside / (chance + 1e-9))
        evidence += xlogy(made - inside, (made - inside) / (made - chance + 1e-9))
        return -2 * evidence * (inside > chance) / _LINKS_ALIKE

    return cost


class Waveforms:
    """Within a regime, the windows that look most like its own lie in it too.

    This sees changes that leave the second moments as they were. It samples `most` windows.
    """

    def __init__(
        self, Y: np.ndarray, seen: np.ndarray, most: int = _MOST_WINDOWS, ramps: bool = False
    ) -> None:
        self.links = [_links(Y, seen, width, most, ramps) for width in _WINDOWS]

    def on(self, knots: np.ndarray) -> Cost:
        """The cost of the stretches between any two of the `knots`."""
        costs = [_linked(links, knots) for links in self.links]
        return lambda i, j: np.sum([cost(i, j) for cost in costs], axis=0) / _WAVEFORM_UNIT

    def unlike(self, cut: int, T: int) -> float:
        """The χ² by which the waveforms on the two sides of the `cut` differ."""
        sides = self.on(np.array([0, cut, T]))(np.array([0, 1]), np.array([1, 2]))
        return -_WAVEFORM_UNIT * float(sides.sum())


def _shocks(Y: np.ndarray, U: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Mark the steps (T,) whose error dwarfs those on both sides of them."""
    k, shocks = Y.shape[1], np.zeros(len(Y), bool)
    errors = Y[seen] - U[seen] @ np.linalg.lstsq(U[seen], Y[seen], rcond=1e-7)[0]
    spread = errors.T @ errors / max(len(errors), 1) + FLOOR * np.eye(k)
    sizes = np.vecdot(errors, np.linalg.solve(spread, errors.T).T)
    sides = [
        scipy.ndimage.median_filter(sizes, _NEAR, origin=shift, mode="mirror")
        for shift in (_NEAR // 2, -(_NEAR // 2))
    ]
    usual = np.maximum(np.max(sides, axis=0), 0.1)
    shocks[seen] = sizes > usual * chdtri(k, _NEVER) / chdtri(k, 0.5)
    return shocks


class Views:
    """All the views of Y (T, k), whose times `seen` (T,) were observed."""

    def __init__(self, Y: np.ndarray, seen: np.ndarray) -> None:
        U = np.column_stack([np.ones(len(Y)), np.roll(Y, 1, axis=0)])
        paired = seen & np.append(False, seen[:-1])
        # A shock belongs to neither regime, and would otherwise be given a short one of its own.
        self.shocks = _shocks(Y, U, paired)
        self.motion = Gaussian(Y, U, paired & ~self.shocks, floor=0.03, weight=1)
        self.position = Gaussian(Y, U[:, :1], seen, floor=0.1, weight=0.3)
        self.waveforms = Waveforms(Y, seen)
        self.counts = np.append(0, np.cumsum(paired))
        self.shortest = 2 * Y.shape[1] + 4

    def on(self, knots: np.ndarray, sharp: bool = False) -> Cost:
        """The whole cost, or if `sharp` that of the Gaussians, which tell single steps apart."""
        views: list[Gaussian | Waveforms] = [self.motion, self.position, self.waveforms]
        costs, counts = (
            [view.on(knots) for view in views[: 2 if sharp else None]],
            self.counts[knots],
        )

        # A shock near a change is where it happened.
        opening = (
            sharp * self.shocks.take(knots, mode="clip") * -2 * np.log(_NEVER) / self.motion.unit
        )

        def cost(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
            total = sum(each(starts, stops) for each in costs) - opening[starts]
            return np.where(counts[stops] - counts[starts] >= self.shortest, total, np.inf)

        return cost
