"""V: what the state keeps of the past, and how far back that reaches.

The last few times enter one by one, and are cut down to their most predictive combinations. The
long past enters through a tuned filter for each lasting oscillation. Such a filter has little to
fit, so a memory of hundreds of times costs two states a cycle.
"""

from typing import NamedTuple

import numpy as np

from tvar_jax._compute import pad
from tvar_jax._dynamics.lags import Steps, transitions, unbroken, usable, windows
from tvar_jax._dynamics.pilots import constant
from tvar_jax._dynamics.poles import Pole
from tvar_jax._dynamics.regression import predictive_basis

MOST_LAGS = 256  # components times recent lags
_RECENT_STATES = 24
_MOST_CYCLES = 11  # With those states and a level, 47: just within a standard size.
_LASTING = 1 / 50  # the most damping of a cycle that is worth a filter, over its frequency
_PERIODS = 2  # A filter spans this many of the slowest period, or of the slowest beat,
_LEAST_SHARE, _MOST_SHARE = 1 / 32, 1 / 4  # within these shares of the record
_LONGEST = 2048  # and, unless the period is longer, within this many times.


class Memory(NamedTuple):
    """The filter from the past of k components to the state."""

    V: np.ndarray  # (d, k, p), orthonormal
    recent: int  # the lags that entered one by one
    strict: int  # those that must have been observed for a step to count
    spare: int  # the directions that were fitted and left out

    def steps(self, Y: np.ndarray, observed: np.ndarray, level: bool) -> Steps:
        """The step into every time of Y (T, k)."""
        return transitions(Y, self.V, level, observed, self.strict)


def _lasting(cycles: list[Pole], recent: int, order: int) -> list[Pole]:
    """The strongest oscillations that far outlast the recent lags, and that `order` can show."""
    return [
        cycle
        for cycle in cycles
        if -cycle.exponent.real < min(_LASTING * cycle.exponent.imag, 0.25 / recent)
        and np.pi / order < cycle.exponent.imag < np.pi
    ][: min(_MOST_CYCLES, (order - recent) // 2)]


def reach(cycles: list[Pole], recent: int, T: int) -> int:
    """The order at which filters tell the lasting oscillations apart; 0 if there are none."""
    most = int(_MOST_SHARE * T)
    frequencies = [cycle.exponent.imag for cycle in _lasting(cycles, recent, max(most, recent))]
    if not frequencies:
        return 0
    slowest, beat = (
        2 * np.pi / min(frequencies),
        2 * np.pi / np.diff([0, *sorted(frequencies)]).min(),
    )
    wanted = max(_PERIODS * beat, _LEAST_SHARE * T, 4 * recent, recent + 2 * len(frequencies))
    return int(min(wanted, max(_LONGEST, slowest), most))


def _tuned(cycles: list[Pole], order: int, k: int) -> np.ndarray:
    """Two filters (order, k, 2 c) for each oscillation, which give its phase at the present."""
    lags = np.arange(order)
    filters = np.zeros((order, k, len(cycles)), complex)
    for j, cycle in enumerate(cycles):
        wave = (1 - lags / order) ** 2 * np.exp(1j * cycle.exponent.imag * lags)
        filters[:, :, j] = np.outer(wave, cycle.pattern[:k].conj())
    return np.concatenate([filters.real, filters.imag], axis=2)


def remember(
    Y: np.ndarray,
    observed: np.ndarray,
    level: bool,
    recent: int,
    order: int,
    cycles: list[Pole],
    apart: bool = False,
) -> Memory:
    """The memory of Y (T, k) that reaches back `order` times, the `recent` ones in full.

    If the unseen times keep trials `apart`, no lag may reach across one.
    """
    (T, k), strict = Y.shape, order if apart else max(usable(observed, recent + 1) - 1, 1)
    lags = Memory(np.eye(recent * k).reshape(recent, k, -1), recent, strict, 0)
    if order == 1:
        return lags
    steps = lags.steps(Y, observed, level).between(recent, T)
    ahead = max(min(recent, (T - recent) // 4), 1)
    rows = steps.seen[: T - recent - ahead + 1]
    if apart:
        ahead = max(usable(observed, recent + ahead) - recent, 1)
        rows = unbroken(observed, recent + ahead)
    both = windows(Y, recent + ahead)[rows if rows.any() else slice(None)]
    future, past = np.split(both - level * both.mean(axis=0), [ahead * k], axis=1)
    V = predictive_basis(past, future, k, constant(steps, None).ridge)[:, : max(_RECENT_STATES, k)]
    spare = len(V) - V.shape[1]
    tuned = _tuned(_lasting(cycles, recent, order), order, k).reshape(order * k, -1)
    V = np.linalg.qr(np.hstack([pad(V, order * k, V.shape[1]), tuned]))[0]
    return Memory(V.reshape(order, k, -1), recent, strict, spare)
