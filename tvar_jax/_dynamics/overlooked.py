"""Telling when an order is too low for the spectrum to hold the data's main oscillations."""

import numpy as np
import scipy

from tvar_jax._dynamics.poles import Pole

_MAIN = 0.01  # the share of the variance from which an oscillation must be in the spectrum
_CLOSE = 0.05  # and how near, as a share of its frequency
_ABSENT = 0.25  # of an oscillation's mean power
_STANDS = 10  # and times the power at the frequencies around it
_MOST_SPECTRA = 2e6  # multiplications spent on eigenvalues for one look at a fit
_AROUND = 33  # frequencies


def sample(count: int, side: int) -> np.ndarray:
    """Evenly spread indices of as many of `count` operators of that side as one can afford."""
    return np.unique(np.linspace(0, count - 1, max(int(_MOST_SPECTRA / side**3), 16)).astype(int))


def comes_and_goes(cycle: Pole, Y: np.ndarray) -> bool:
    """Whether some quarter of the components Y (T, k) all but lacks the oscillation."""
    seen = (Y - Y.mean(axis=0)) @ cycle.pattern[: Y.shape[1]].conj()
    seen = seen * np.exp(-1j * cycle.exponent.imag * np.arange(len(Y)))
    spectra = np.abs(np.fft.fft(seen[: len(Y) // 4 * 4].reshape(4, -1))) ** 2
    around = np.median(spectra.take(np.r_[-8:0, 1:9], axis=1, mode="wrap"), axis=1)
    own = spectra[:, 0]
    return bool(np.any((own < _ABSENT * own.mean()) & (own < _STANDS * around)))


def missed(cycles: list[Pole], Y: np.ndarray, eigenvalues: np.ndarray) -> list[Pole]:
    """The main oscillations of Y (T, k) to which no eigenvalue comes near, at any time.

    One that comes and goes has no true growth over the whole record, so it is enough that it lies
    under the resonance of an eigenvalue.
    """
    exponents = np.log(eigenvalues.real + 1j * np.abs(eigenvalues.imag) + 1e-300).ravel()
    resonant = exponents[np.abs(exponents.real) < exponents.imag / 2]

    def near(cycle: Pole) -> bool:
        s = cycle.exponent
        allowed = _CLOSE * s.imag + abs(s.real) + 3 * np.hypot(*cycle.errors)
        if np.abs(exponents - s).min() < allowed:
            return True
        under = np.abs(resonant.imag - s.imag) < allowed + np.abs(resonant.real)
        return bool(under.any()) and comes_and_goes(cycle, Y)

    least = _MAIN * Y.var(axis=0).sum()
    return [cycle for cycle in cycles if cycle.power > least and not near(cycle)]


def may_miss(Y: np.ndarray, eigenvalues: np.ndarray) -> bool:
    """Whether the periodogram of Y (T, k) has a main peak that is far from every eigenvalue.

    This is far quicker than a search for oscillations, and spares most fits one.
    """
    frequencies, power = scipy.signal.periodogram(Y, 2 * np.pi, "hann", axis=0)
    power, spacing = power.sum(axis=1), 2 * np.pi / len(Y)
    around = scipy.ndimage.median_filter(power, _AROUND, mode="mirror")
    peaks = scipy.signal.find_peaks(power, np.maximum(_STANDS * around, _MAIN * power.sum() / 2))[0]
    exponents = np.log(eigenvalues.real + 1j * np.abs(eigenvalues.imag) + 1e-300).ravel()
    return any(
        np.abs(exponents - 1j * at).min() > _CLOSE * at + spacing / 2 or _CLOSE * at < spacing / 2
        for at in frequencies[peaks]
    )
