"""Oscillations that keep their phase for many cycles: the narrow peaks of a spectrum.

They are taken out one at a time, the strongest first, since a strong one leaks over weak ones.
Each is seen through the combination of components in which it stands highest above the noise.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import chdtri

from tvar_jax._dynamics.peak import (
    Band,
    Peak,
    colour,
    evidence,
    fit_peak,
    resonance,
    ringing,
    seams,
)
from tvar_jax._prepare import interpolate, persistence

_MOST_LINES = 24
_FALSE_ALARM = 0.005  # for the whole record
_FORCED = 2.0  # the log likelihood that forcing must add, which chance gives once in forty
_FEWEST_CYCLES = 1.5
_HALF_BAND = 40  # frequencies on each side of a peak, at least
_WIDTHS = 8  # and that many of its half-widths
_NARROW = 1 / 12  # the most damping of a driven line, over its distance from its mirror image
_PROMINENT = 10  # how far a line of few cycles must rise in all components together
_TOWERING = 100  # over the background: more than any spike of a broad peak
_FAINTEST = 1e-7  # of the variance
_MOST_ROUNDS = 12
_GAP_ROUNDS = 6


class Line(NamedTuple):
    """One oscillation, whose part of the data is 2 Re(a_t pattern)."""

    peak: Peak
    pattern: np.ndarray  # (k,), complex
    lens: np.ndarray  # (k,), complex: the combination that reads a_t, with lens @ pattern = 1
    errors: np.ndarray  # (2,), of the growth and the frequency
    margin: float  # its evidence, over the least that chance does not give


class Search:
    """The lines found so far in components Y (T, k) of mean zero, and what they leave."""

    def __init__(self, Y: np.ndarray, observed: np.ndarray) -> None:
        self.unseen, (self.T, self.k) = ~observed, Y.shape
        self.spacing = 2 * np.pi / self.T
        self.frequencies = self.spacing * np.arange(1, (self.T + 1) // 2)
        self.variance = np.sum(Y[observed] ** 2) / observed.sum()
        self.floor = 1e-16 * self.variance * self.T
        self.lines: list[Line] = []
        self.rest = Y.copy()
        self._transform()

    def scan(self) -> None:
        """Try the frequencies at which the power that is left stands out, the strongest first."""
        omega, promise = self.frequencies, self._promise()
        tried = omega < _FEWEST_CYCLES * self.spacing
        for _ in range(2 * _MOST_LINES):
            if not np.any(promise * ~tried) or len(self.lines) >= _MOST_LINES:
                break
            best = int(np.argmax(promise * ~tried))
            tried |= np.abs(omega - omega[best]) < 1.5 * self.spacing
            line = self.take(1j * self._between(best))
            if self._stands(line):
                promise = self._promise()
                continue
            self.swap(line, None)
            if line.peak.forcing:
                s = line.peak.exponent
                tried |= np.abs(omega - s.imag) < min(-s.real, _HALF_BAND * self.spacing / 4)

    def assume(self, exponents: np.ndarray) -> None:
        """Take out free oscillations with these exponents, all at once, by least squares."""
        waves = np.exp(np.outer(np.arange(self.T), exponents))
        terms = np.column_stack([2 * waves.real, -2 * waves.imag, np.ones(self.T)])
        real, imaginary = np.split(np.linalg.lstsq(terms, self.rest)[0][:-1], 2)
        unknown = np.full(2, np.inf)
        for exponent, pattern in zip(exponents, real + 1j * imaginary, strict=True):
            peak = Peak(complex(exponent), 0.0, 1.0, np.ones(1), unknown, 0.0, 0.0)
            lens = pattern.conj() / np.vdot(pattern, pattern)
            self.swap(None, Line(peak, pattern, lens, unknown, 0.0))

    def settle(self) -> None:
        """Fit each line again with the others taken out, for as long as that sharpens any."""
        for _ in range(_MOST_ROUNDS):
            before = list(self.lines)
            for line in before:
                again = self._refine(line.peak.exponent, line)
                # A fit that has strayed stays in as it was, or it would lead the others astray.
                lasts = _lasts(again.peak.exponent)
                self.swap(line, again if lasts else line._replace(margin=0.0))
            errors = np.array([line.errors[1] for line in self.lines])
            sharper = errors < np.array([line.errors[1] for line in before]) / 2
            if not np.any(sharper & (errors > 1e-7 * self.spacing)):
                break
        for line in sorted(self.lines, key=lambda line: line.margin):
            if not self._stands(line):
                self.swap(line, None)

    def take(self, exponent: complex) -> Line:
        """Take out the oscillation near `exponent`, be it a true line or not."""
        gaps = bool(self.unseen.any())
        self.swap(None, line := self._refine(exponent, None, free=gaps))
        # Each round lets it run further through the gaps, which would else pass for forcing.
        for to_come in reversed(range(_GAP_ROUNDS if gaps else 1)):
            self.swap(line, line := self._refine(line.peak.exponent, line, free=to_come > 0))
        return line

    def swap(self, old: Line | None, new: Line | None) -> None:
        """Put `new` in the place of `old`. Either may be None."""
        self.lines = [line for line in [*self.lines, new] if line is not None and line is not old]
        for line, sign in ((old, 2), (new, -2)):
            if line is not None:
                self.rest += sign * np.outer(self._rung(line), line.pattern).real
        self._transform()

    def amplitude(self, line: Line) -> np.ndarray:
        """The expected a_t (T,) of a line that has been taken out."""
        peak, omega = line.peak, self.frequencies
        if not peak.forcing:
            return self._rung(line)
        seen, own = self.left @ line.lens, peak.forcing * resonance(peak.exponent, omega)
        total = own + np.median(peak.background) + self._forced(line.lens, omega, line)
        # Beyond the band the background was not measured, and the data must stand in for it.
        total = np.maximum(total, _usual(np.abs(seen[:, None]) ** 2)[:, 0])
        spectrum = np.pad(seen * own / total, (1, self.T - len(own) - 1))
        return self._rung(line) + np.fft.ifft(spectrum, norm="ortho")

    def _transform(self) -> None:
        """Fill the unseen times of what is left, so that the lines found run on through them."""
        if self.unseen.any():
            rest = self.rest.T
            level = rest[:, ~self.unseen].mean(axis=1)
            self.rest = interpolate(rest, self.unseen, level, persistence(rest, self.unseen)).T
        # A trend would leak into every frequency.
        ramp = np.linspace(-1, 1, self.T)
        flat = self.rest - np.outer(ramp, ramp @ self.rest / (ramp @ ramp))
        self.left = np.fft.rfft(flat, axis=0, norm="ortho")[1 : len(self.frequencies) + 1]

    def _rung(self, line: Line) -> np.ndarray:
        return line.peak.start * np.exp(line.peak.exponent * np.arange(self.T))

    def _forced(self, lens: np.ndarray, omega: np.ndarray, but: Line | None = None) -> np.ndarray:
        """The power (m, ...) that the driven lines show through `lens` (k, ...)."""
        power = np.zeros(omega.shape + lens.shape[1:])
        for line in self.lines:
            if line is not but and line.peak.forcing:
                own = line.peak.forcing * resonance(line.peak.exponent, omega)
                power += np.multiply.outer(own, np.abs(line.pattern @ lens) ** 2)
        return power

    def _refine(self, exponent: complex, old: Line | None, *, free: bool = False) -> Line:
        """Fit the oscillation near `exponent`, in the place of `old` if that is given."""
        half = max(_HALF_BAND, 4 * self.k, _WIDTHS * abs(exponent.real) / self.spacing)
        centre = exponent.imag / self.spacing - 1
        bins = slice(max(int(centre - half), 0), int(centre + half) + 1)
        X, omega = self.left[bins], self.frequencies[bins]
        level = colour(np.sum(np.abs(X) ** 2, axis=1) + self.floor, omega)
        ends = seams(omega, level)
        # Real data holds the oscillation's mirror image too, at the negative frequency.
        shapes = ringing(np.array([exponent, exponent.conjugate()]), omega[:, None], self.T)
        if old is not None:
            own = old.peak.start * old.pattern
            seen = X @ old.lens + old.peak.start * shapes[:, 0]
            X = X + shapes @ np.array([own, own.conj()])
            shapes[:, 0] = _expected(Band(seen, omega, level, self.T, ends), old.peak)
        for _ in range(1 if old else 2):
            terms = np.hstack([shapes, ends])
            pattern, image, *_ = parts = _regress(X, terms, level)
            lens = _lens(pattern, X - terms @ parts, level, self.floor)
            known = self._forced(lens, omega, old) + self.floor * np.vdot(lens, lens).real
            band = Band((X - np.outer(shapes[:, 1], image)) @ lens, omega, known, self.T, ends)
            peak = fit_peak(band, exponent, driven=False) if free else _likeliest(band, exponent)
            exponent = peak.exponent
            shapes[:, 0] = _expected(band, peak)
            shapes[:, 1] = ringing(exponent.conjugate(), omega, self.T)
        pattern = _regress(X, np.hstack([shapes, ends]), level)[0]
        # A lens fitted to these very frequencies sees less noise in them than there is.
        flattery = len(X) / max(len(X) - self.k + 1, 1) / np.mean(~self.unseen)
        needed = chdtri(2 * self.k + 1 + (peak.forcing > 0), _FALSE_ALARM / self.T)
        margin = evidence(band, peak) / flattery / needed
        # The components of many random walks are cosines, each a peak of its own at few cycles.
        if exponent.imag < (self.k + 2) * self.spacing:
            rise = np.max(np.abs(shapes[:, 0]) ** 2 / level) * np.vdot(pattern, pattern).real
            margin = min(margin, rise / _PROMINENT)
        return Line(peak, pattern / (pattern @ lens), lens, peak.errors * flattery, margin)

    def _stands(self, line: Line) -> bool:
        """Whether it stands above the noise and apart from the others, and is narrow."""
        s, others = line.peak.exponent, [each.peak for each in self.lines if each is not line]
        widest = max(_NARROW * min(s.imag, np.pi - s.imag), self.spacing / 2)
        size = 2 * np.mean(np.abs(self._rung(line)) ** 2) * np.vdot(line.pattern, line.pattern).real
        own = 2 * np.outer(self._rung(line), line.pattern).real
        removes = np.sum((own - own.mean(axis=0)) * (own + 2 * self.rest))
        return bool(
            line.margin > 1
            and s.imag > _FEWEST_CYCLES * self.spacing
            and (abs(s.real) < widest if line.peak.forcing else _lasts(s) and removes > 0)
            and all(_apart(line.peak, other, self.spacing) for other in others)
            and size + line.peak.forcing * self.T > _FAINTEST * self.variance
        )

    def _promise(self) -> np.ndarray:
        """The power at each frequency where it is unusually high, and zero elsewhere."""
        power, omega = np.abs(self.left) ** 2, self.frequencies
        usual = np.maximum(_usual(power), self._forced(np.eye(self.k), omega)) + self.floor
        high = 2 * np.sum(power / usual, axis=1) > chdtri(2 * self.k, 1 / len(omega))
        total = power.sum(axis=1)
        return total * high * (total > _FAINTEST * self.variance * self.T / 8)

    def _between(self, index: int) -> float:
        """The frequency within a spacing of this one at which a steady cycle is strongest."""
        near = slice(max(index - 3, 0), index + 4)
        trials = self.frequencies[index] + self.spacing * np.linspace(-0.6, 0.6, 7)
        shapes = ringing(1j * trials[:, None], self.frequencies[near], self.T)
        return trials[np.argmax(np.sum(np.abs(shapes.conj() @ self.left[near]) ** 2, axis=1))]


def _lasts(exponent: complex) -> bool:
    """Whether a free oscillation outlasts a radian and two steps, and so is no mere first value."""
    return abs(exponent.real) < min(exponent.imag, 0.5)


def _likeliest(band: Band, exponent: complex) -> Peak:
    """The free or the driven oscillation near `exponent`, whichever the band shows."""
    free, driven = (fit_peak(band, exponent, driven=choice) for choice in (False, True))
    best = driven if driven.marginal < free.marginal - _FORCED else free
    if np.max(np.abs(band.values) ** 2 / (best.background + band.known)) > _TOWERING:
        return best
    # A broad peak is ragged, and its highest spike must not pass for a line.
    width = np.ptp(band.frequencies) / _WIDTHS
    broad = fit_peak(band, complex(-width, exponent.imag), driven=True)
    stayed = -broad.exponent.real > width / 4
    return broad if stayed and broad.marginal < best.marginal + _FORCED else best


def _usual(power: np.ndarray) -> np.ndarray:
    """The level (m, k) of a periodogram (m, k) with its peaks left out."""
    # Some versions of SciPy write out of bounds if the window is longer than the array.
    padded = np.pad(power, ((_HALF_BAND, _HALF_BAND), (0, 0)), "reflect")
    columns = [scipy.ndimage.median_filter(each, _HALF_BAND + 1) for each in padded.T]
    return np.transpose(columns)[_HALF_BAND:-_HALF_BAND] / np.log(2)


def _apart(one: Peak, other: Peak, spacing: float) -> bool:
    """Whether two peaks are two oscillations, and not one whose strength varies."""
    widths = [spacing - 2 * peak.exponent.real for peak in (one, other) if peak.forcing]
    return abs(one.exponent.imag - other.exponent.imag) > spacing / 2 + max(widths, default=0)


def _expected(band: Band, peak: Peak) -> np.ndarray:
    """The part (m,) of the band's values that is the peak's."""
    rung = peak.start * ringing(peak.exponent, band.frequencies, band.n_times)
    forced = peak.forcing * resonance(peak.exponent, band.frequencies)
    return rung + (band.values - rung) * forced / (forced + np.median(peak.background) + 1e-300)


def _regress(X: np.ndarray, shapes: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The patterns (j, k) of `shapes` (m, j) in X (m, k), whose noise has the power `level`."""
    weights = level[:, None] ** -0.5
    return np.linalg.lstsq(weights * shapes, weights * X)[0]


def _lens(pattern: np.ndarray, rest: np.ndarray, level: np.ndarray, floor: float) -> np.ndarray:
    """The combination (k,) that passes `pattern` (k,) and the least of the `rest` (m, k)."""
    (m, k), pattern = rest.shape, pattern / np.linalg.norm(pattern)
    noise = rest.T / level @ rest.conj() / m
    noise += np.diag(np.diagonal(noise) * k / m + floor / level.mean())
    lens = np.linalg.solve(noise, pattern).conj()
    return lens / (pattern @ lens)
