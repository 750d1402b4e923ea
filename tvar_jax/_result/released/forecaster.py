"""Format 2's blend of forecasts, and its bands, from the weights that its backtest left."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tvar_jax._result.released.tracker import Tracker

_LEVELS = np.array([0.25, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
_CALMEST = 1e-4  # of the usual squared step
# How far from its old mean a value may be, and still be expected to return: a remainder in its
# deviations, and the amplitudes in the furthest that they were seen to go.
_FAMILIAR_REMAINDER, _FAMILIAR_AMPLITUDES = 6, 2


def last_columns(values: np.ndarray, count: int) -> np.ndarray:
    """The last ``count`` columns, the first repeated if there are fewer."""
    return np.pad(values, ((0, 0), (max(count - values.shape[1], 0), 0)), "edge")[:, -count:]


def _spread(knots: np.ndarray, values: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """From ``values`` (K, ...) at the knots to (len(ahead), ...), level beyond the last knot."""
    at = np.interp(np.log(ahead), np.log(knots), np.arange(len(knots)))
    below = at.astype(int)
    share = (at - below).reshape(-1, *[1] * (values.ndim - 1))
    return (1 - share) * values[below] + share * values[np.minimum(below + 1, len(knots) - 1)]


def _familiar(distance: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """1 up to half the limit, and 0 from the limit on."""
    return np.clip(2 - 2 * np.minimum(distance, limit) / (limit + 1e-300), 0, 1)


def _changes(weights: np.ndarray) -> Iterator[np.ndarray]:
    """For 1, 2, … times ahead, the weights (..., L) of the last steps in the change since."""
    step, total = weights, weights
    while True:
        yield total
        following = step[..., :1] * weights
        following[..., :-1] += step[..., 1:]
        step, total = following, total + following


def _blended(weights: np.ndarray, shares: np.ndarray, past: np.ndarray) -> np.ndarray:
    """The times (m, k) after ``past``, by autoregressions (M, m or 1, L) in ``shares`` (k, M)."""
    recent, used = np.diff(past)[:, ::-1][:, : weights.shape[2]].copy(), shares.any(axis=0)
    pairs = zip(shares[:, used], islice(_changes(weights[used]), len(shares)), strict=True)
    changes = [np.vecdot(recent, np.tensordot(share, each, 1)) for share, each in pairs]
    return past[:, -1:] + np.transpose(changes)


class Forecaster(NamedTuple):
    """M autoregressions of steps, in shares given at K horizons. G groups share remainders'."""

    knots: np.ndarray  # (K,), horizons
    mode_weights: np.ndarray  # (M, R, L), newest first
    mode_shares: np.ndarray  # (K, M); what is left of 1 goes to the last value
    operator: np.ndarray  # (R, P or P + 1), B as the times up to the last tell it
    operator_share: np.ndarray  # (K,), of that in the forecast of the amplitudes
    rest_weights: np.ndarray  # (G, M, 1, l)
    rest_shares: np.ndarray  # (G, K, M)
    fading: np.ndarray  # (G, K), the share of zero in the forecast of a remainder
    group: np.ndarray  # (n,)
    deviation: np.ndarray  # (n,), of each remainder
    remainder: np.ndarray  # (n, l + 1), at the last times that held a value
    end: int  # the position of the time after those
    errors: np.ndarray  # (2, K): the held-out mean square, in deviations, then the last value's

    def modes(self, tracker: Tracker, past: np.ndarray, steps: int) -> np.ndarray:
        """The amplitudes (R, steps) after ``past`` (R, lags)."""
        knots, ahead = self.knots, np.arange(1, steps + 1)
        blend = _blended(self.mode_weights, _spread(knots, self.mode_shares, ahead), past)
        if not (share := _spread(knots, self.operator_share, ahead)).any():
            return blend
        radius = np.abs(np.linalg.eigvals(tracker.closed(self.operator))).max()
        # Further ahead than it was tested, doubt compounds, and growth is not followed.
        beyond = np.maximum(ahead - knots[-1], 0.0)
        share *= share ** (beyond / knots[-1]) * max(radius, 1) ** -beyond
        seen = tracker.operators.size * tracker.operators.amplitudes
        apart = np.linalg.norm(np.vstack([seen, past[:, -1]]) - seen.mean(axis=0), axis=1)
        share *= _familiar(apart[-1:], _FAMILIAR_AMPLITUDES * apart[:-1].max())
        own = tracker.rolled(self.operator, past, steps)
        return blend + share * np.where(share > 1e-100, own - blend, 0)

    def rest(self, past: np.ndarray, steps: int) -> np.ndarray:
        """The remainders (n, steps) after ``past`` (n, l + 1)."""
        found, ahead = np.empty((len(past), steps)), np.arange(1, steps + 1)
        returning = _familiar(np.abs(past[:, -1]), _FAMILIAR_REMAINDER * self.deviation)
        for g, weights in enumerate(self.rest_weights):
            rows, shares = self.group == g, _spread(self.knots, self.rest_shares[g], ahead)
            kept = 1 - np.outer(returning[rows], _spread(self.knots, self.fading[g], ahead))
            found[rows] = kept * _blended(weights, shares, past[rows])
        return found


class Bands(NamedTuple):
    """A half-width is a quantile, times the series' scale, times a factor for its recent unrest."""

    scale: np.ndarray  # (n, K), the mean absolute error at the usual unrest
    quantiles: np.ndarray  # (K, Q), of an absolute error in units of that
    usual: np.ndarray  # (n,), the mean squared step
    rules: np.ndarray  # (K, 3): the steps that count as recent, and the powers of two unrests

    def half_widths(
        self, knots: np.ndarray, past: np.ndarray, ahead: np.ndarray, level: float
    ) -> np.ndarray:
        """Those (n, k) of forecasts so many steps ``ahead`` (k,) of ``past`` (n, l + 1)."""
        moving, normal = self.usual > 0, ndtri((1 + np.append(_LEVELS, level)) / 2)
        squares = np.diff(past) ** 2 / np.where(moving, self.usual, 1)[:, None]
        widths = np.empty(self.scale.shape[::-1])
        for k, (window, of_all, of_each) in enumerate(self.rules):
            own = squares[:, -int(window) :].mean(axis=1)
            common = own[moving].sum() / max(moving.sum(), 1) + _CALMEST
            unrest = common ** (of_all / 2) * (own / common + 0.1) ** (of_each / 2)
            quantile = np.interp(normal[-1], [0, *normal[:-1]], [0, *self.quantiles[k]])
            widths[k] = quantile * max(normal[-1] / normal[-2], 1) * self.scale[:, k] * unrest
        beyond = np.maximum(ahead / knots[-1], 1) ** self._growth(knots)
        return _spread(knots, widths, ahead).T * beyond

    def _growth(self, knots: np.ndarray) -> float:
        """The power of the horizon by which errors were growing at the last knots."""
        first = max(len(knots) - 3, 0)
        live = self.scale[:, first] > 0
        if len(knots) == 1 or not live.any():
            return 0.5
        gain = np.median(self.scale[live, -1] / self.scale[live, first])
        return min(np.log(max(gain, 1)) / np.log(knots[-1] / knots[first]), 1.5)
