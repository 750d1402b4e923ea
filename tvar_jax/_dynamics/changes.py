"""The record in which changes are sought: the amplitudes, less their slow and steady cycles."""

import numpy as np

from tvar_jax._dynamics.poles import Pole
from tvar_jax._regimes import Record

_STEADY = 0.8  # the share of an oscillation's power that one amplitude and one phase explain
_PARTS = 8
_FAST = 128  # periods in the record, from which a cycle could not pass for a run of regimes


def _is_steady(cycle: Pole, rest: np.ndarray) -> bool:
    """Whether the cycle is slow, and keeps its phase and pattern. No cycle holds the `rest`."""
    turn = np.exp(-1j * cycle.exponent.imag * np.arange(len(rest)))
    held = np.outer(cycle.amplitude * turn, cycle.pattern) + rest * turn[:, None]
    periods = cycle.exponent.imag * len(rest) / (2 * np.pi)
    parts = np.array_split(held, int(np.clip(periods, 2, _PARTS)))
    means = np.array([part.mean(axis=0) for part in parts])
    common = np.sum(np.abs(means.mean(axis=0)) ** 2)
    return bool(periods < _FAST and common > _STEADY * np.sum(np.abs(means) ** 2) / len(parts))


def record_of(amplitudes: np.ndarray, observed: np.ndarray, cycles: list[Pole]) -> Record:
    """That of `amplitudes` (T, R) with these oscillations, which were `observed` (T,) or filled."""
    rest = amplitudes - sum(cycle.signal for cycle in cycles)
    steady = sum(cycle.signal for cycle in cycles if _is_steady(cycle, rest - rest.mean(axis=0)))
    return Record(amplitudes, observed, steady)
