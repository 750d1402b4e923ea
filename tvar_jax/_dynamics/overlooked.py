"""Telling when an order is too low for the spectrum to hold the data's main oscillations."""

import numpy as np
import scipy

from tvar_jax._dynamics.operators import Operators
from tvar_jax._dynamics.trials import Trials

_MAIN = 0.01  # the share of the variance from which an oscillation must be in the spectrum
_CLOSE = 0.05  # and how near, as a share of its frequency
_STANDS = 30  # times the median power on either side, which chance gives one frequency in 10⁵
_LOBE, _SIDE = 2, 10  # cycles in the record: how far a line leaks, and how far its sides reach
_FINE = 16  # frequencies for each cycle in the record
_SELDOM = 0.2  # of the times. An operator that drifts wildly passes every frequency.
_FEWEST_TIMES = 16
_MOST_SPECTRA = 2e6  # multiplications spent on eigenvalues for one look at a fit


def _lines(Y: np.ndarray, trials: Trials) -> tuple[np.ndarray, float]:
    """The frequencies of the main lines of Y (T, k), strongest first, and that of one cycle."""
    length = int(np.diff(trials.edges).max())
    size = scipy.fft.next_fast_len(_FINE * length) if length < 2**12 else 2 * length
    parts = [Y[span] for span in trials.spans if span.stop - span.start >= _FEWEST_TIMES]
    power = np.zeros(size // 2 + 1)
    for part in parts:
        tapered = (part - part.mean(axis=0)) * np.hanning(len(part))[:, None]
        power += np.sum(np.abs(scipy.fft.rfft(tapered, size, axis=0)) ** 2, axis=1)
    lobe, side = (round(cycles * size / length) for cycles in (_LOBE, _SIDE))

    def stands(at: int) -> bool:
        sides = power[max(at - side, 0) : at - lobe], power[at + lobe : at + side]
        return at > lobe and all(power[at] > _STANDS * np.median(s) for s in sides if len(s))

    # Under this taper a line's power is spread over one and a half cycles.
    peaks = scipy.signal.find_peaks(power, _MAIN * power.sum() * length / (1.5 * size))[0]
    peaks = np.array(sorted(filter(stands, peaks), key=lambda at: -power[at]), int)
    left, top, right = (np.log(power[peaks + shift] + 1e-300) for shift in (-1, 0, 1))
    between = (right - left) / (2 * (2 * top - left - right) + 1e-300)
    return 2 * np.pi * (peaks + between) / size, 2 * np.pi / length


def overlooked(operators: Operators, trials: Trials) -> list[float]:
    """The frequencies of the main lines to which eigenvalues seldom come near."""
    lines, spacing = _lines(operators.amplitudes, trials)
    if not len(lines):
        return []
    count = max(int(_MOST_SPECTRA / len(operators.transition.shift) ** 3), 16)
    rows = np.unique(np.linspace(0, len(operators.params.X) - 1, count).astype(int))
    values = operators.eigenvalues(rows)
    exponents = np.log(values.real + 1j * np.abs(values.imag) + 1e-300)
    # The lines of an oscillation that noise drives lie anywhere under its resonance.
    resonant = np.abs(exponents.real) < exponents.imag / 2
    reach = 2 * np.minimum(np.abs(exponents.real), spacing)
    near = [resonant & (np.abs(exponents - 1j * line) < _CLOSE * line + reach) for line in lines]
    return [
        float(line) for line, own in zip(lines, near, strict=True) if own.any(1).mean() < _SELDOM
    ]
