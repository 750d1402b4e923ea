"""Forecasts of every series: of the amplitudes of its modes, and of its remainder outside them."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics import Model, instability
from tvar_jax._forecasts.blends import Blend
from tvar_jax._forecasts.operator import forecast
from tvar_jax._forecasts.shares import spread_over

_LOSING = 1.02
# How far from its old mean a value may be, and still be expected to return: a remainder in its
# deviations, and the amplitudes in the furthest that they were seen to go.
_FAMILIAR_REMAINDER, _FAMILIAR_AMPLITUDES = 6, 2


class Past(NamedTuple):
    """What a forecast starts from, with no gaps, in the solver's units."""

    amplitudes: np.ndarray  # (R, lags)
    remainder: np.ndarray  # (n, fewer lags), outside the modes


class Forecaster(NamedTuple):
    """Two kinds of blend, each with a rival. G groups of series share one for their remainders."""

    knots: np.ndarray  # (K,), horizons
    mode_weights: np.ndarray  # (M, R, L)
    mode_shares: np.ndarray  # (K, M)
    operator: np.ndarray  # (R, P or P + 1), B as the times up to the last tell it
    operator_share: np.ndarray  # (K,), of that in the forecast of the amplitudes
    rest_weights: np.ndarray  # (G, M, 1, l)
    rest_shares: np.ndarray  # (G, K, M)
    fading: np.ndarray  # (G, K), the share of zero in the forecast of a remainder
    group: np.ndarray  # (n,)
    deviation: np.ndarray  # (n,), of each remainder
    remainder: np.ndarray  # (n, l + 1), at the last times that held a value
    end: int  # the position of the time after those
    folds: np.ndarray  # (1 or 2,), the times after which the data comes closest to repeating
    errors: np.ndarray  # (2, K): the held-out mean square, in deviations, then the last value's

    @property
    def modes(self) -> Blend:
        """The blend for the amplitudes."""
        return Blend(self.mode_weights, self.mode_shares)

    def groups(self) -> Iterator[tuple[np.ndarray, Blend, np.ndarray]]:
        """The series of each group, its blend and its fading."""
        for g, parts in enumerate(zip(self.rest_weights, self.rest_shares, strict=True)):
            yield np.flatnonzero(self.group == g), Blend(*parts), self.fading[g]

    def returning(self, remainder: np.ndarray) -> np.ndarray:
        """How far (n,), from 0 to 1, each last `remainder` (n,) can be trusted to fade."""
        return _familiar(np.abs(remainder), _FAMILIAR_REMAINDER * self.deviation)

    def record(self, steps: int) -> tuple[float, float]:
        """The held-out error over that many steps, in deviations, and that of the last value."""
        horizons = np.arange(1, min(steps, self.knots[-1]) + 1)
        ours, last = np.sqrt(spread_over(self.knots, self.errors.T, horizons).mean(axis=0))
        return float(ours), float(last)

    def loses(self, steps: int) -> bool:
        """Whether the last value did clearly better over that many steps."""
        ours, last = self.record(steps)
        return ours > _LOSING * last + 1e-9

    def predict(self, model: Model, past: Past, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """The amplitudes (R, steps) and the remainders (n, steps) that follow the `past`."""
        horizons = np.arange(1, steps + 1)
        amplitudes = self.modes.forecast(self.knots, past.amplitudes, steps)
        share = spread_over(self.knots, self.operator_share, horizons)
        if share.any():
            own, radius = forecast(model, self.operator, past.amplitudes, steps)
            # Further ahead than it was tested, doubt compounds, and growth is not followed.
            beyond = np.maximum(horizons - self.knots[-1], 0.0)
            share *= share ** (beyond / self.knots[-1]) * max(radius, 1) ** -beyond
            seen = model.tracker.size * model.tracker.amplitudes
            apart = np.linalg.norm(np.vstack([seen, past.amplitudes[:, -1]]) - seen.mean(0), axis=1)
            share *= _familiar(apart[-1:], _FAMILIAR_AMPLITUDES * apart[:-1].max())
            amplitudes += share * np.where(share > 1e-100, own - amplitudes, 0)
            if self.operator_share[-1] > 0.5 and steps > self.knots[-1]:
                _warn_of_growth(radius, steps, self.knots[-1])
        remainder = np.empty((len(self.group), steps))
        returning = self.returning(past.remainder[:, -1])
        for rows, blend, fading in self.groups():
            kept = 1 - np.outer(returning[rows], spread_over(self.knots, fading, horizons))
            remainder[rows] = kept * blend.forecast(self.knots, past.remainder[rows], steps)
        return amplitudes, remainder


def _familiar(distance: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """1 up to half the limit, and 0 from the limit on."""
    return np.clip(2 - 2 * np.minimum(distance, limit) / (limit + 1e-300), 0, 1)


def _warn_of_growth(radius: float, steps: int, tested: int) -> None:
    if radius > 2 ** (1 / steps):
        warnings.warn(
            f"{instability(radius, steps)} That growth is followed only for the {tested} steps "
            "that could be tested. Trust no more than those, or fit the logarithm of the data.",
            stacklevel=10,
        )
