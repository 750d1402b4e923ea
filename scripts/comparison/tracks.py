"""Following a period through time, beside the ridge of a spectrogram."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import ShortTimeFFT
from scipy.signal.windows import hann

import tvar_jax as tv
from comparison.tables import OURS, Row, Table

_WINDOWS = (48, 64, 96, 128, 192, 256, 384, 512, 768)
_HOP, _FREQUENCIES = 8, 4096
_LOUDNESS = 0.5  # of the noise, over the signal's deviation

System = Callable[[int], tuple[np.ndarray, np.ndarray]]  # data (N, T), and true periods (k, T)


def _noisy(signal: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return signal + _LOUDNESS * signal.std() * random.normal(size=signal.shape)


def _phases(frequencies: np.ndarray) -> np.ndarray:
    """The angles (k, T) of tones that have these frequencies at each time, not between two."""
    return 2 * np.pi * (frequencies.cumsum(axis=1) - frequencies / 2)


def chirp(seed: int, T: int = 2000) -> tuple[np.ndarray, np.ndarray]:
    """One series whose frequency rises steadily, from period 40 to 10."""
    random, frequency = np.random.default_rng(seed), np.linspace([1 / 40], [1 / 10], T, axis=1)
    return _noisy(np.cos(_phases(frequency) + 2 * np.pi * random.uniform()), random), 1 / frequency


def curved(seed: int, T: int = 2000) -> tuple[np.ndarray, np.ndarray]:
    """The same, but it is the period that falls steadily."""
    random, period = np.random.default_rng(seed), np.linspace([40], [10], T, axis=1)
    return _noisy(np.cos(_phases(1 / period) + 2 * np.pi * random.uniform()), random), period


def resonance(seed: int, T: int = 6000) -> tuple[np.ndarray, np.ndarray]:
    """Six sensors on a driven oscillator of modulus 0.98, whose period swings from 10 to 16."""
    random, period = np.random.default_rng(seed), 13 + 3 * np.sin(4 * np.pi * np.arange(T) / T)
    state = random.normal(size=(T, 2)) @ [1, 1j]
    for t in range(1, T):
        state[t] += 0.98 * np.exp(2j * np.pi / period[t]) * state[t - 1]
    return _noisy(random.normal(size=(6, 2)) @ [state.real, state.imag], random), period[None]


def crossing(seed: int, T: int = 2000) -> tuple[np.ndarray, np.ndarray]:
    """Eight sensors on two tones with random patterns, which trade the periods 20 and 10."""
    random = np.random.default_rng(seed)
    frequencies = np.linspace([1 / 20, 1 / 10], [1 / 10, 1 / 20], T, axis=1)
    patterns = random.normal(size=(8, 2, 2)) @ [1, 1j]
    tones = np.exp(1j * _phases(frequencies))
    return _noisy((patterns @ tones).real, random), 1 / frequencies


def miss(found: np.ndarray, true: np.ndarray) -> float:
    """The median error of the worst of the `true` periods (k, T), by the best of those `found`.

    A track that swaps halfway is far from both.
    """
    errors = np.nan_to_num(np.abs(found[:, None] / true - 1), nan=1.0)
    errors = np.maximum(np.median(errors, axis=2), np.quantile(errors, 0.75, axis=2) - 0.1)
    return float(errors.min(axis=0, initial=1).max())


def _ridges(S: np.ndarray, window: int, true: np.ndarray) -> np.ndarray:
    """The periods (k, T) of the highest power, each sought where its `true` one is the nearest."""
    T, transform = S.shape[1], ShortTimeFFT(hann(window), _HOP, 1, mfft=_FREQUENCIES)
    power = transform.spectrogram(S, p0=0, p1=T // _HOP).sum(axis=0)[1:]
    frequencies, times = transform.f[1:], _HOP * np.arange(T // _HOP)
    nearest = np.abs(frequencies[:, None, None] - 1 / true[:, times]).argmin(axis=1)
    found = []
    for own in range(len(true)):
        at = np.clip(np.argmax(power * (nearest == own), axis=0), 1, len(power) - 2)
        left, top, right = (np.log(power[at + shift, times // _HOP]) for shift in (-1, 0, 1))
        between = np.clip((right - left) / (2 * (2 * top - left - right)), -1, 1)
        found.append(np.interp(np.arange(T), times, 1 / (frequencies[at] + between / _FREQUENCIES)))
    return np.array(found)


def _row(name: str, system: System, limit: float, seeds: range) -> tuple[Row, Any]:
    ours, theirs, covered, exact = [], [], [], 0
    for S, true in map(system, seeds):
        fit = tv.fit(S, dynamics="auto", progress=False)
        found = fit.oscillations()
        tracks = [found.track(j) for j in range(min(len(found), len(true)))]
        periods = np.reshape([track["period"] for track in tracks], (-1, S.shape[1]))
        ours.append(miss(periods, true))
        theirs.append([miss(_ridges(S, window, true), true) for window in _WINDOWS])
        covered += [
            np.mean(np.abs(true - track["period"].to_numpy()).min(0) < 2 * track["period_error"])
            for track in tracks
        ]
        exact += len(found) == len(true)
    best = int(np.argmin(np.mean(theirs, axis=0)))
    ridge = np.array(theirs)[:, best]
    values = {
        OURS: f"{np.mean(ours):.2%}, at worst {max(ours):.2%}",
        "ridge": f"{ridge.mean():.2%} (window {_WINDOWS[best]})",
        "seeds that we win": f"{np.sum(ours < ridge)} of {len(seeds)}",
        "none but these listed": f"{exact} of {len(seeds)}",
        "coverage": f"{np.mean(covered):.0%}",
    }
    met = bool(max(ours) <= limit and np.mean(ours) < ridge.mean())
    return Row(name, values, f"≤ {limit:.0%}, and under the ridge's", met), fit


def followed(seeds: range) -> Table:
    """The error of `oscillations().track`, for periods that move."""
    seeds = range(seeds[0], seeds[0] + 2 * len(seeds))
    done = [
        _row("a chirp of steady rate, 1 × 2000", chirp, 0.01, seeds),
        _row("a chirp whose period falls steadily, 1 × 2000", curved, 0.01, seeds),
        _row("a driven resonance that swings, 6 × 6000", resonance, 0.03, seeds),
        _row("two tones that cross, 8 × 2000", crossing, 0.02, seeds),
    ]
    note = (
        f'`dynamics="auto"` on seeds {seeds[0]} to {seeds[-1]}, with noise half as loud as the '
        "signal. The error is the period's median over time, for the worse of two tones, and its "
        "mean over the seeds. The chirps go from period 40 to 10. The resonance has a modulus of "
        "0.98, and swings twice between 10 and 16. The tones have different patterns, and trade "
        "the periods 20 and 10. The ridge is that of a Hann spectrogram summed over the series, at "
        "its best window. It is told which tone is which, and we are not. Coverage is how often "
        "two standard errors hold the true period."
    )
    figures = {"resonance_track": done[2][1].plot("oscillations")}
    return Table("Periods that move", note, [row for row, _ in done], figures)
