"""One narrow peak of a spectrum, by maximum likelihood.

An oscillation is a complex amplitude a_{t+1} = exp(s) a_t + w_t, from an unknown start. Its
Fourier transform over T times is exactly the sum of two parts: the ringing of that start, and the
forcing w, which is independent from one frequency to the next. So one likelihood covers a steady
cycle, a free decay and an oscillator kept going by noise, on a background of any smooth colour.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# At these sizes the checks in np.linalg take longer than the solutions.
from scipy.linalg.lapack import dgesv, zgeqrf, zungqr

_BEND = 0.3  # a usual curvature of log power in log frequency; the knee of red noise reaches 1
_STEEP = 1.5  # a slope of log power in log frequency; a jump alone gives 2
_EACH_SEAM = 8  # frequencies that a band needs to spare one
_MOST_STEPS = 80
_SETTLED = 1e-3  # in log likelihood: a twentieth of a standard error
_MOST_GROWTH = 40.0  # e-foldings over the record
_LEAST_DAMPING = 0.1  # likewise, of an oscillation that noise keeps going

# The unknowns θ are the growth, the frequency, the background's three terms and, if there is any
# forcing, its logarithm. A background free to bend would pass for the flanks of a peak.
_PRIOR = np.diag([0, 0, 0, 0, 1.0, 0])
_COLOUR = slice(2, 5)

_Score = tuple[float, np.ndarray, np.ndarray]  # a cost, its gradient, and Fisher's information


class Band(NamedTuple):
    """The m Fourier coefficients of one series around a peak, scaled by 1 / √T."""

    values: np.ndarray  # (m,), complex
    frequencies: np.ndarray  # (m,), in radians a step
    known: np.ndarray  # (m,), the power that other oscillations account for
    n_times: int
    seams: np.ndarray  # (m, j), the shapes that the background's two ends leak


class Peak(NamedTuple):
    """A fitted oscillation and the background under it."""

    exponent: complex  # s: the growth, plus i times the frequency
    forcing: float  # the variance of w; zero for a free oscillation
    start: complex  # the size of the ringing
    background: np.ndarray  # (m,)
    errors: np.ndarray  # (2,), of the growth and the frequency
    misfit: float  # −log likelihood
    marginal: float  # the same with the start integrated out, to compare forcings by


def _gains(
    exponent: complex | np.ndarray, frequencies: np.ndarray, T: int
) -> tuple[np.ndarray, np.ndarray]:
    """exp((s − iω) t) − 1 for each frequency (m,), at t = 1 and at t = T."""
    detuning = exponent - 1j * frequencies
    detuning[detuning == 0] = 1e-100
    return np.expm1(detuning), np.expm1(T * detuning)


def ringing(exponent: complex | np.ndarray, frequencies: np.ndarray, T: int) -> np.ndarray:
    """The Fourier transform (m,) of exp(s t) over T times."""
    one, whole = _gains(exponent, frequencies, T)
    return whole / one / math.sqrt(T)


def resonance(exponent: complex, frequencies: np.ndarray) -> np.ndarray:
    """The power (m,) that a unit of forcing gives each frequency."""
    return 1 / (np.abs(np.expm1(exponent - 1j * frequencies)) ** 2 + 1e-100)


def seams(frequencies: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The transforms (m, j) of a jump and a kink between a record's end and its start.

    A smooth background has so little power at high frequencies that these outweigh it. A line's
    tails have the same shapes, so unless they are fitted too, it is detuned to cancel them.
    There are none if the background's `level` (m,) falls too gently for that.
    """
    steep = level[0] / level[-1] > (frequencies[-1] / frequencies[0]) ** _STEEP
    count = min(2 * steep, len(frequencies) // _EACH_SEAM)
    return np.expm1(-1j * frequencies)[:, None] ** -np.arange(1.0, count + 1)


def _whitened(
    rows: np.ndarray, seams: np.ndarray, total: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray | float]:
    """`rows` (..., m) in units of noise of the power `total`, with the `seams` regressed out.

    With them come the cost of integrating the seams out, and each frequency's leverage on them.
    """
    weights = 1 / np.sqrt(total)
    rows = rows * weights
    if not seams.size:
        return rows, 0.0, 0.0
    triangle, turns, *_ = zgeqrf(seams * weights[:, None])
    basis = zungqr(triangle, turns)[0]
    cost = 2 * np.log(np.abs(triangle.diagonal())).sum()
    return rows - rows @ basis.conj() @ basis.T, cost, np.vecdot(basis, basis).real


def _colours(frequencies: np.ndarray) -> np.ndarray:
    """The terms (m, 3) of a background's logarithm: a power law, and a bend of the usual size."""
    logs = np.log(frequencies)
    half = (logs[-1] - logs[0]) / 2
    x = (logs - logs[0]) / half - 1
    return np.column_stack([np.ones_like(x), x, _BEND * half**2 * (x**2 - 1 / 3) / 2])


def colour(power: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The rough level (m,) of a periodogram (m,), which a peak barely lifts."""
    terms = _colours(frequencies)
    normal = terms.T @ terms + _PRIOR[_COLOUR, _COLOUR]
    return np.exp(terms @ np.linalg.solve(normal, terms.T @ np.log(power)))


def _descend(
    score: Callable[[np.ndarray], _Score],
    theta: np.ndarray,
    reach: np.ndarray,
    limits: tuple[np.ndarray | float, np.ndarray | float] = (-np.inf, np.inf),
) -> tuple[np.ndarray, float, np.ndarray]:
    """Fisher scoring with no step beyond `reach`. Gives the best θ, its cost and its covariance."""
    (low, high), identity, damping = limits, np.eye(len(theta)), np.diag(0.01 / reach**2)

    def inverse(information: np.ndarray) -> np.ndarray:
        M = information + damping
        scales = M.diagonal() ** -0.5
        scales = scales[:, None] * scales
        return dgesv(M * scales + 1e-10 * identity, identity)[2] * scales

    theta = theta.clip(low, high)
    cost, slope, information = score(theta)
    for _ in range(_MOST_STEPS):
        step = -inverse(information) @ slope
        step /= max(1.0, (np.abs(step) / reach).max())
        for shrink in (1, 3, 9, 27, 81, 243):
            trial = np.minimum(np.maximum(theta + step / shrink, low), high)
            if (found := score(trial))[0] < cost:
                break
        else:
            break
        gain, theta, (cost, slope, information) = cost - found[0], trial, found
        if gain < _SETTLED:
            break
    return theta, cost, inverse(information)


class _Terms:
    """The model of a band at one θ, with the best start for it."""

    def __init__(self, band: Band, colours: np.ndarray, theta: np.ndarray) -> None:
        self.colours, self.theta, T = colours, theta, band.n_times
        self.exponent = complex(theta[0], theta[1])
        self.forcing = np.exp(theta[5]) if len(theta) > 5 else 0.0
        self.background = np.exp(colours @ theta[_COLOUR])
        self.one, whole = _gains(self.exponent, band.frequencies, T)
        self.forced = self.forcing and self.forcing / (np.abs(self.one) ** 2 + 1e-100)
        self.total = self.background + band.known + self.forced
        self.rung, self.turn = _with_rate(self.one, whole, T)
        rows = np.array([self.rung, self.turn, band.values])
        rows, cost, self.leverage = _whitened(rows, band.seams, self.total)
        self.shape, crossed = rows[0], rows @ rows[0].conj()
        self.weight = crossed[0].real
        multiples = crossed[1:] / self.weight
        self.along, self.start = multiples.tolist()
        self.across, self.left = rows[1:] - multiples[:, None] * self.shape
        self.ratios = np.abs(self.left) ** 2
        self.misfit = (np.log(self.total) + self.ratios).sum() + theta[4] ** 2 / 2 + cost

    def score(self) -> _Score:
        """The likelihood with the start integrated out, which unlike its maximum has no bias."""
        count = len(self.theta)
        rates = np.zeros((count, len(self.total)))  # of log(total), by θ
        rates[_COLOUR] = self.colours.T * (self.background / self.total)
        if self.forcing:
            share, pull = self.forced / self.total, -2 - 2 / self.one
            rates[0], rates[1], rates[5] = share * pull.real, -share * pull.imag, share
        energy, moved = np.vdot(self.rung, self.rung).real, self.start * self.across
        by_exponent = self.along - np.vdot(self.rung, self.turn) / energy
        by_exponent -= np.vdot(self.left, moved)
        spare = 1 - self.leverage - np.abs(self.shape) ** 2 / self.weight
        prior = _PRIOR[:count, :count]
        slope = rates @ (spare - self.ratios) + prior @ self.theta
        information = rates * spare @ rates.T + prior
        sharpness = 2 * np.vdot(moved, moved).real
        for i, part in enumerate((by_exponent.real, -by_exponent.imag)):
            slope[i] += 2 * part
            information[i, i] += sharpness
        return self.misfit + np.log(self.weight / energy), slope, information


def _with_rate(one: np.ndarray, whole: np.ndarray, T: int) -> tuple[np.ndarray, np.ndarray]:
    """The ringing (m,) from its `_gains`, and its rate of change with the growth."""
    step, rung = 1e-5 / T, whole / one * T**-0.5
    grown = (whole + math.expm1(T * step) * (1 + whole)) / (one + math.expm1(step) * (1 + one))
    return rung, (grown * T**-0.5 - rung) * (1 / step)


def fit_peak(band: Band, exponent: complex, *, driven: bool) -> Peak:
    """The likeliest oscillation near `exponent`, with forcing if `driven`."""
    x, omega, known, T, _ = band
    colours, spacing, power = _colours(omega), 2 * np.pi / T, np.abs(x) ** 2 + known
    theta = np.array([exponent.real, exponent.imag, np.log(np.median(power)), 0, 0, 0])
    if driven:
        theta[0] = min(theta[0], -spacing)
        theta[5] = np.log(power.sum() / resonance(complex(*theta[:2]), omega).sum())
    width, count = max(spacing, abs(exponent.real)), 5 + driven
    low, high, reach = np.full(count, -np.inf), np.full(count, np.inf), np.full(count, 3.0)
    low[:2] = -2, max(omega[0], exponent.imag - 2 * spacing - width)
    high[0] = (-_LEAST_DAMPING if driven else _MOST_GROWTH) / T
    high[1] = min(omega[-1], exponent.imag + 2 * spacing + width)
    reach[:2] = width if driven else width / 2

    def score(theta: np.ndarray) -> _Score:
        return _Terms(band, colours, theta).score()

    theta, marginal, covariance = _descend(score, theta[:count], reach, (low, high))
    best, errors = _Terms(band, colours, theta), np.sqrt(np.diagonal(covariance)[:2])
    return Peak(
        best.exponent, best.forcing, best.start, best.background, errors, best.misfit, marginal
    )


def evidence(band: Band, peak: Peak) -> float:
    """Twice the log likelihood that the peak adds to a background alone."""
    colours, power = _colours(band.frequencies), np.abs(band.values) ** 2
    prior = _PRIOR[_COLOUR, _COLOUR]

    def score(theta: np.ndarray) -> _Score:
        background = np.exp(colours @ theta)
        total = background + band.known
        rates = colours * (background / total)[:, None]
        values, cost, leverage = _whitened(band.values, band.seams, total)
        ratios, spare = np.abs(values) ** 2, 1 - leverage
        cost += np.sum(np.log(total) + ratios) + theta @ prior @ theta / 2
        return cost, (spare - ratios) @ rates + prior @ theta, rates.T * spare @ rates + prior

    start = np.linalg.lstsq(colours[:, :2], np.log(power + band.known))[0]
    theta, alone, _ = _descend(score, np.append(start, 0), np.full(3, 3.0))
    # The start and the exponent can each match one frequency exactly, so a background that sinks
    # under those two has shown nothing. At the end of a band it is free to.
    shape = np.abs(ringing(peak.exponent, band.frequencies, band.n_times)) ** 2
    sinking = np.log((np.exp(colours @ theta) + band.known) / (peak.background + band.known))
    return 2 * float(alone - peak.misfit - 2 * max(sinking @ shape / shape.sum(), 0))
