"""The plan of a backtest within the fitted times: from where, how far ahead, and with what."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics import Pole

_FOLDS = 5
_KNOTS, _HORIZONS = 8, 20
_USUAL_REACH, _LONGEST = 128, 512
_FORECASTS = 2**15  # origins times series
_FEWEST_ORIGINS, _MOST_ORIGINS = 256, 768
_MAIN = 0.01  # of the variance
_LASTING = 1 / 20  # the most damping of a cycle that repeats, over its frequency
_RIDGE, _LIGHT_RIDGE = 0.1, 1e-3


class Trials(NamedTuple):
    """Forecasts from n origins, each by weights that were fitted outside its own block of times."""

    members: list[tuple[int, float]]  # the lags and the ridge of each autoregression
    edges: np.ndarray  # (F + 1,), of the blocks, among the T - 1 steps
    origins: np.ndarray  # (n,), rising: the last time that each forecast sees
    horizons: np.ndarray  # (H,), rising from 1
    knots: np.ndarray  # (K,), the horizons at which settings are chosen

    @property
    def lags(self) -> int:
        """The most steps that any member reads."""
        return int(self.edges[0])

    @property
    def folds(self) -> list[slice]:
        """The origins of each block."""
        return [slice(*ends) for ends in pairwise(np.searchsorted(self.origins, self.edges))]

    @property
    def targets(self) -> np.ndarray:
        """The time (n, H) that each forecast aims at, or the last of the record."""
        return np.minimum(self.origins[:, None] + self.horizons, self.edges[-1])

    def counted(self, seen: np.ndarray) -> np.ndarray:
        """Which forecasts (m, n, H) start from a value `seen` (m, T) and aim at one held out."""
        ends = self.edges[np.searchsorted(self.edges, self.origins, side="right")]
        inside = self.origins[:, None] + self.horizons <= ends[:, None]
        return inside & seen[:, self.origins, None] & seen[:, self.targets]


def season(cycles: list[Pole], variance: float, longest: float) -> float:
    """The longest period, up to `longest`, of a main oscillation that keeps its phase; else 0."""
    periods = (
        2 * np.pi / cycle.exponent.imag
        for cycle in cycles
        if cycle.power > _MAIN * variance and -cycle.exponent.real < _LASTING * cycle.exponent.imag
    )
    return max((period for period in periods if period <= longest), default=0.0)


def _members(period: float, T: int) -> list[tuple[int, float]]:
    """Memories from a few steps to many periods.

    One that nearly spans the period, or spans it once, fits the shape of past seasons by chance.
    """
    twice = round(2 * period) + 1
    most = min(max(T // 5, twice * (twice <= T / 4)), _LONGEST)
    most = int(max(most, period + 1, 1))
    short = [lags for lags in (1, 7, 31, 127) if lags < (period / 4 or most)]
    long = [round(period * count) + 1 for count in (2, 4, 16)] if period else []
    long = [lags for lags in long if lags < 0.8 * most] + [round(period) + 1] * (most < twice)
    lengths = sorted({min(lags, most) for lags in (1, *short, *long, most)})
    return [(min(7, max(most // 4, 1)), _LIGHT_RIDGE), *((lags, _RIDGE) for lags in lengths)]


def plan(observed: np.ndarray, period: float, n_series: int) -> Trials:
    """The trials for a record of times `observed` (T,), whose slowest cycle has that `period`."""
    T = len(observed)
    members = _members(period, T)
    first = max(lags for lags, _ in members)
    edges = np.unique(np.linspace(first, T - 1, _FOLDS + 1).astype(int))
    furthest = max(min(max(2 * period, _USUAL_REACH), T // 10, _LONGEST), 1)
    knots, horizons = (np.geomspace(1, int(furthest), n).round() for n in (_KNOTS, _HORIZONS))
    # Evenly spaced origins could all fall on one phase of a cycle.
    times = np.random.default_rng(0).permutation(first + np.flatnonzero(observed[first:-1]))
    origins = np.sort(times[: np.clip(_FORECASTS // n_series, _FEWEST_ORIGINS, _MOST_ORIGINS)])
    horizons = np.union1d(knots, horizons).astype(int)
    return Trials(members, edges, origins, horizons, np.unique(knots).astype(int))
