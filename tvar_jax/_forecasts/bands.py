"""Intervals as wide as the held-out errors were, for each series and horizon."""

from itertools import product
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import ndtri, stdtrit

from tvar_jax._forecasts.plans import Trials
from tvar_jax._forecasts.shares import spread_over

_LEVELS = np.array([0.25, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
_WINDOWS, _POWERS = (8, 32, 128), (0.0, 0.5, 1.0)
_CALMEST = 1e-4  # of the usual squared step


class Bands(NamedTuple):
    """A half-width is a quantile, times the series' scale, times a factor for its recent unrest."""

    scale: np.ndarray  # (n, K), the mean absolute error at the usual unrest
    quantiles: np.ndarray  # (K, Q), of an absolute error in units of that
    usual: np.ndarray  # (n,), the mean squared step
    rules: np.ndarray  # (K, 3): the steps that count as recent, and the two powers of `_unrest`

    def half_widths(
        self, knots: np.ndarray, past: np.ndarray, horizons: np.ndarray, level: float
    ) -> np.ndarray:
        """Those (n, len(horizons)) of forecasts that follow `past` (n, L + 1)."""
        squares = np.diff(past) ** 2
        normal = ndtri((1 + np.append(_LEVELS, level)) / 2)
        widths = np.empty(self.scale.shape[::-1])
        for k, (window, *powers) in enumerate(self.rules):
            recent = squares[:, -int(window) :].mean(axis=1, keepdims=True)
            quantile = np.interp(normal[-1], [0, *normal[:-1]], [0, *self.quantiles[k]])
            quantile *= max(normal[-1] / normal[-2], 1)
            widths[k] = quantile * self.scale[:, k] * _unrest(recent, self.usual, powers)[:, 0]
        beyond = np.maximum(horizons / knots[-1], 1) ** self._growth(knots)
        return spread_over(knots, widths, horizons).T * beyond

    def _growth(self, knots: np.ndarray) -> float:
        """The power of the horizon by which errors were growing at the last knots."""
        first = max(len(knots) - 3, 0)
        live = self.scale[:, first] > 0
        if len(knots) == 1 or not live.any():
            return 0.5
        gain = np.median(self.scale[live, -1] / self.scale[live, first])
        return min(np.log(max(gain, 1)) / np.log(knots[-1] / knots[first]), 1.5)


def _unrest(recent: np.ndarray, usual: np.ndarray, powers: list[float]) -> np.ndarray:
    """The factor (m, n) for mean squared steps `recent`: one part for all series, one for each."""
    moving = usual > 0
    own = recent / np.where(moving, usual, 1)[:, None]
    common = own[moving].sum(axis=0) / max(moving.sum(), 1) + _CALMEST
    return common ** (powers[0] / 2) * (own / common + 0.1) ** (powers[1] / 2)


def _scale(sizes: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Each series' mean (m,) of `sizes` (m, n), where they are `counted`."""
    return np.sum(sizes * counted, axis=1) / np.maximum(counted.sum(axis=1), 1)


def _likeliest(sizes: np.ndarray, counted: np.ndarray, factors: np.ndarray) -> int:
    """Which of the `factors` (f, m, n) best explains the `sizes` (m, n) of errors.

    They are taken to be Laplace errors, so that a few wild ones do not decide.
    """
    scales = np.log(np.vecdot(1 / factors, counted * sizes) + 1e-300) @ counted.sum(axis=1)
    return int(np.argmin(scales + np.tensordot(np.log(factors), counted, 2)))


def _inferred(scale: np.ndarray, known: np.ndarray, traits: np.ndarray) -> np.ndarray:
    """The scale (n,) of all series from their `traits` (n, f), given that of some (m,)."""
    live = scale > 0
    if not live.any():
        return np.zeros(len(traits))
    given = traits[known[live]]
    guess = np.sqrt(given.sum(axis=1))
    # Each series is weighed by its own size, as far as the pass before has found it.
    for _ in range(2):
        guess = guess.clip(1e-6 * scale[live])
        weights = scipy.optimize.nnls(given / guess[:, None] ** 2, (scale[live] / guess) ** 2)[0]
        guess = np.sqrt(given @ weights)
    return np.sqrt(traits @ weights)


def calibrate(
    errors: np.ndarray,
    counted: np.ndarray,
    rows: np.ndarray,
    chosen: np.ndarray,
    traits: np.ndarray,
    trials: Trials,
    lags: int,
) -> Bands:
    """Bands from the `errors` (m, n, K) of the series `chosen` (m,), which are `rows` (m, T).

    `traits` (N, f) are variances of every series, first of its steps. They give the scale of those
    with few errors that are `counted`, or none.
    """
    usual = traits[:, 0]
    sums = np.pad(np.cumsum(np.diff(rows) ** 2, axis=1), ((0, 0), (1, 0)))
    rules, factors = [], []
    for window in sorted({min(window, lags) for window in _WINDOWS}):
        first = np.maximum(trials.origins - window, 0)
        recent = (sums[:, trials.origins] - sums[:, first]) / (trials.origins - first)
        for powers in product(_POWERS, _POWERS):
            rules.append((window, *powers))
            factors.append(_unrest(recent, usual[chosen], list(powers)))

    scales, quantiles, best = [], [], []
    for k, horizon in enumerate(trials.knots):
        sizes, mask = np.abs(errors[..., k]), counted[..., k] & (usual[chosen] > 0)[:, None]
        counts, which = mask.sum(axis=1), _likeliest(sizes, mask, np.array(factors))
        sizes = sizes / factors[which]
        best.append(rules[which])
        own, plenty = _scale(sizes, mask), counts >= counts.max() / 4
        scale = _inferred(own * plenty, chosen, traits)
        if len(chosen) == len(traits):
            scale[plenty] = own[plenty]
        mask &= (scale[chosen] > 0)[:, None]
        ratios = sizes[mask] / np.broadcast_to(scale[chosen, None], mask.shape)[mask]
        # Errors far ahead overlap, so that their scale is known from only a few.
        degrees = max(min(counts.max(), 2 * (trials.edges[-1] - trials.lags) / horizon), 2)
        doubt = stdtrit(degrees, (1 + _LEVELS) / 2) / ndtri((1 + _LEVELS) / 2)
        quantiles.append(doubt * np.quantile(ratios if len(ratios) else [1.0], _LEVELS))
        scales.append(scale)
    return Bands(np.transpose(scales), np.array(quantiles), usual.copy(), np.array(best))
