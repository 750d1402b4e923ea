"""Oscillations that soon forget their phase: the poles of a small state, kept going by noise.

The state is the canonical part of the last few times, which is their Kalman filter, so measurement
noise does not pass for damping. A true pole stays put as parts of the record are left out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from tvar_jax._dynamics.lags import best_order, unbroken, usable, windows
from tvar_jax.core._internal import canonical

_BLOCKS = 20
_MOST_LAGS = 96  # components times lags
_TIMES_A_LAG = 12
_FALSE_ALARM = 0.002
_EXACT = 0.01  # the most variance that free oscillations may leave, to be all of the data
_MOST_GAIN = 2  # of a decay that is run backwards, since noise may have kept it going
_ALTERNATING = -0.8  # A real pole below this swings with a period of two steps.


class Pole(NamedTuple):
    """One oscillation of k components, whose part of them is 2 Re(amplitude pattern)."""

    exponent: complex  # the growth, plus i times the frequency
    errors: np.ndarray  # (2,), of those two
    pattern: np.ndarray  # (k,), complex
    amplitude: np.ndarray  # (T,), complex

    @property
    def signal(self) -> np.ndarray:
        """Its part (T, k) of the components."""
        return 2 * np.outer(self.amplitude, self.pattern).real

    @property
    def power(self) -> float:
        """The mean over time of that part's squared norm."""
        a, pattern = self.amplitude, self.pattern
        both = np.vdot(a, a) * np.vdot(pattern, pattern) + (a @ a) * (pattern @ pattern)
        return 2 * float(both.real) / len(a)

    def during(self, window: slice) -> "Pole":
        """The same oscillation at only those times."""
        return self._replace(amplitude=self.amplitude[window])


def _transition(M: np.ndarray, k: int, states: int | None) -> tuple[np.ndarray, np.ndarray]:
    """V (d k, p) and the operator (p, p) on its state, from the moments M of (future, past, 1)."""
    count, mean = M[-1, -1], M[-1, :-1] / M[-1, -1]
    C, q = M[:-1, :-1] / count - np.outer(mean, mean), (len(M) - 1) // 2
    V, correlations = canonical(C[q:, q:], C[q:, :q], C[:q, :q])
    if states is None:
        # Chance alone gives correlations up to about 2 √(q / n).
        states = int(np.sum(correlations > min((2 * q**0.5 + 1.5) / count**0.5, 0.95)))
    V = V[:, :states]
    return V, np.linalg.lstsq(V.T @ C[q:, q:] @ V, V.T @ C[q:, q - k : -k] @ V)[0].T


def _swings(value: complex) -> bool:
    """Whether an eigenvalue is the upper of a pair, and lasts a step and a radian or more."""
    if value.imag == 0:
        return value.real < _ALTERNATING
    return bool(value.imag > 0 and abs(value) > np.exp(-min(np.angle(value), 1.0)))


def _is_certain(exponent: complex, error: float, values: np.ndarray, T: int) -> bool:
    """Whether a pole is too far from the real axis to be some decays that chance has mixed.

    Estimates of p real poles scatter by about √p standard errors. Near 1, as for random walks,
    each pair of them can also gain about one cycle in the record.
    """
    turn = min(exponent.imag, np.pi - exponent.imag) or np.pi
    slow = np.sum(np.abs(np.log(values + 1e-300)) < 2 * abs(exponent))
    error = max(error, np.sqrt(abs(exponent.real) / T))
    scatter = np.sqrt(chdtri(len(values), _FALSE_ALARM)) * error
    return bool(turn > scatter and exponent.imag * T / (2 * np.pi) > 1.5 + slow / 2)


def free_exponents(Y: np.ndarray) -> np.ndarray:
    """The exponents of a few free oscillations that are nearly all of Y (T, k), if there are such.

    This is DMD on delays, which needs no background to judge by, but is right only without noise.
    """
    (T, k), Y = Y.shape, Y - Y.mean(axis=0)
    lags = windows(Y, max(min(_MOST_LAGS // k, T // 3), 1))
    lags = lags - lags.mean(axis=0)
    squares, directions = np.linalg.eigh(lags.T @ lags)
    if squares[0] > _EXACT * squares.mean():
        return np.empty(0, complex)
    count = min(np.sum(squares > _EXACT**2 * squares.sum()), T // 4)
    state = lags @ directions[:, len(squares) - count :]
    step = np.linalg.lstsq(np.pad(state[:-1], ((0, 0), (0, 1)), constant_values=1), state[1:])[0]
    exponents = np.log(np.linalg.eigvals(step[:-1]) + 1e-300j)
    exponents = np.append(exponents[(exponents.real * T < 20) & (exponents.imag >= 0)], 0)
    waves = np.exp(np.outer(np.arange(T), exponents))
    terms = np.hstack([waves.real, waves.imag])
    weights = np.linalg.lstsq(terms, Y)[0]
    left, total = np.sum((Y - terms @ weights) ** 2), np.sum(Y**2)
    sizes = np.sum(np.abs(waves) ** 2, axis=0) * np.sum(weights.reshape(2, -1, k) ** 2, axis=(0, 2))
    found = exponents[(sizes > left) & (np.abs(exponents.real) < exponents.imag)]
    # Crowded ones are a way to spell one oscillation that wanders.
    found = found[np.argsort(found.imag)]
    apart = np.diff(found.imag) > 2 * np.pi / T + np.abs(found.real[1:]) + np.abs(found.real[:-1])
    return found[(left < _EXACT * total and apart.all()) & (found.imag < np.pi)]


def _run_back(modes: np.ndarray, values: np.ndarray, ages: np.ndarray, d: int) -> np.ndarray:
    """The modes (p, T), run back from each trial's first time at which the filter is full."""
    early = np.flatnonzero(ages < d - 1)
    steps = d - 1 - ages[early]
    later = np.minimum(early + steps, len(ages) - 1)
    back = np.exp(-np.log(values + 1e-100)[:, None].real.clip(-np.log(_MOST_GAIN) / steps) * steps)
    turn = np.exp(-1j * np.angle(values)[:, None] * steps)
    modes = modes.astype(complex)
    modes[:, early] = modes[:, later] * back * turn * (ages[later] == d - 1)
    return modes


def find_poles(Y: np.ndarray, observed: np.ndarray, ages: np.ndarray | None = None) -> list[Pole]:
    """The oscillations of the components Y (T, k) that are certainly not real decays.

    If the times are those of several trials, `ages` (T,) says how far each lies into its own.
    """
    (T, k), Y = Y.shape, Y - Y[observed].mean(axis=0)
    longest = max(min(_MOST_LAGS, observed.sum() // _TIMES_A_LAG) // k, 1)
    # Noise lengthens the memory beyond what one step's prediction shows.
    d = max(usable(observed, 2 * min(2 * best_order(Y, observed, longest), longest)) // 2, 1)
    rows = np.flatnonzero(unbroken(observed, 2 * d))
    if len(rows) < max(_BLOCKS, 3 * d * k):
        return []
    blocks = (windows(Y, 2 * d)[some] for some in np.array_split(rows, _BLOCKS))
    blocks = (np.pad(block, ((0, 0), (0, 1)), constant_values=1) for block in blocks)
    moments = np.array([block.T @ block for block in blocks])
    total = moments.sum(axis=0)
    V, F = _transition(total, k, None)
    values, vectors = np.linalg.eig(F)
    values = values.astype(complex)
    if not any(map(_swings, values)):
        return []

    others = np.array([np.linalg.eigvals(_transition(total - M, k, len(F))[1]) for M in moments])
    # Each mode's share of the filter's state after each time, and its pattern in that time.
    modes = np.linalg.lstsq(vectors, (windows(np.pad(Y, ((d - 1, 0), (0, 0))), d) @ V).T)[0]
    if ages is not None:
        modes, observed = _run_back(modes, values, ages, d), observed & (ages >= d - 1)
    patterns = np.linalg.lstsq(modes.T[observed], Y[observed])[0]
    poles = []
    for value, pattern, amplitude in zip(values, patterns, modes, strict=True):
        if _swings(value):
            nearest = others[np.arange(_BLOCKS), np.abs(others - value).argmin(axis=1)]
            shifts = np.log(nearest / value + 1e-300)
            errors = np.sqrt(_BLOCKS - 1) * np.array([shifts.real.std(), shifts.imag.std()])
            exponent = complex(np.log(abs(value)), abs(np.angle(value)))
            if _is_certain(exponent, errors[1], values, T):
                poles.append(Pole(exponent, errors, pattern / (1 + (value.imag == 0)), amplitude))
    return poles
