"""Growth rates, standard errors and false alarms, on simulated series."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import lfilter

import tvar_jax as tv
from comparison import baselines
from comparison.baselines import BOPDMD
from comparison.periods import nearest
from comparison.tables import OURS, Row, Table

_PERIOD = 20
_RANKS, _DELAYS = (2, 4), (1, 5, 20, 60)


def _seen(state: np.ndarray, n_series: int, random: np.random.Generator) -> np.ndarray:
    """A complex state (T,) through random sensors, under noise as loud as the signal."""
    signal = random.normal(size=(n_series, 2)) @ np.array([state.real, state.imag])
    return signal + signal.std() * random.normal(size=signal.shape)


def driven(seed: int) -> np.ndarray:
    """An oscillator of modulus 0.95 that noise keeps going: (8, 3000)."""
    random = np.random.default_rng(seed)
    forcing = random.normal(size=(3200, 2)) @ [1, 1j]
    state = lfilter([1], [1, -0.95 * np.exp(2j * np.pi / _PERIOD)], forcing)
    return _seen(state[200:], 8, random)


def decay(seed: int) -> np.ndarray:
    """An oscillator of modulus 0.99 that rings down: (10, 200)."""
    state = (0.99 * np.exp(2j * np.pi / _PERIOD)) ** np.arange(200)
    return _seen(state, 10, np.random.default_rng(seed))


def noise(seed: int, n_series: int, memory: float) -> np.ndarray:
    """Independent autoregressions with that coefficient: (n_series, 1000)."""
    white = np.random.default_rng(seed).normal(size=(n_series, 1200))
    return lfilter([1], [1, -memory], white)[:, 200:]


def chirp(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """One series (1, 1000) whose period falls from 30 to 10, and that period (1000,)."""
    random, frequency = np.random.default_rng(seed), np.linspace(1 / 30, 1 / 10, 1000)
    wave = np.cos(2 * np.pi * (np.cumsum(frequency) + random.uniform()))
    return (wave + 0.3 * random.normal(size=1000))[None], 1 / frequency


def lingering(seed: int) -> np.ndarray:
    """A driven oscillator of modulus 0.99, over four of its decay times: (4, 400)."""
    random = np.random.default_rng(seed)
    forcing = random.normal(size=(1400, 2)) @ [1, 1j]
    state = lfilter([1], [1, -0.99 * np.exp(2j * np.pi / _PERIOD)], forcing)
    return _seen(state[1000:], 4, random)


def brief(seed: int) -> np.ndarray:
    """Five steady cycles, in noise whose power falls as the fourth power of frequency: (4, 100)."""
    random = np.random.default_rng(seed)
    smooth = lfilter([1], [1, -1.8, 0.81], random.normal(size=(4, 400)))[:, 300:]
    line = np.cos(2 * np.pi * (np.arange(100) / _PERIOD + random.uniform(size=(4, 1))))
    return line + 0.3 * smooth / smooth.std() + 0.003 * random.normal(size=line.shape)


def _fit(S: np.ndarray) -> Any:
    return tv.fit(S, dynamics="auto", progress=False)


def _modulus_error(exponents: list[np.ndarray], modulus: float) -> float:
    """The root mean square error of each seed's nearest eigenvalue to the true one."""
    true = modulus * np.exp(2j * np.pi / _PERIOD)
    values = [np.append(np.exp(each), 0) for each in exponents]
    errors = [abs(each[np.abs(each - true).argmin()]) - modulus for each in values]
    return float(np.sqrt(np.mean(np.square(errors))))


def _growth(name: str, make: Callable[[int], np.ndarray], modulus: float, seeds: range) -> Row:
    data = [make(seed) for seed in seeds]
    found = [_fit(S).oscillations() for S in data]
    ours = [(each.growth + 2j * np.pi / each.period)[:1] for each in found]
    errors = {OURS: _modulus_error(ours, modulus)}
    peers = [baselines.delayed_exponents(S, _RANKS, _DELAYS) for S in data]
    for method, settings in peers[0].items():
        tried = ([each[method][setting] for each in peers] for setting in settings)
        errors[method] = min(_modulus_error(exponents, modulus) for exponents in tried)
    limit, target = (0.01, "≤ 0.01") if make is driven else (2 * errors[BOPDMD], "≤ 2 × BOPDMD")
    values = {method: f"{error:.4f}" for method, error in errors.items()}
    return Row(f"{name}: error of the modulus", values, target, errors[OURS] <= limit)


def _coverage(name: str, make: Callable[[int], np.ndarray], modulus: float, seeds: range) -> Row:
    covered = []
    for found in (_fit(make(seed)).oscillations() for seed in seeds):
        misses = np.array([found.period - _PERIOD, found.growth - np.log(modulus)])[:, :1]
        errors = np.array([found.period_error, found.growth_error])[:, :1]
        covered.append(np.any(np.abs(misses) < 2 * errors, axis=1))
    shares = np.mean(covered, axis=0)
    values = {OURS: "period {:.0%}, growth {:.0%}".format(*shares)}
    met = bool(np.all((shares >= 0.88) & (shares <= 0.99)))
    return Row(f"{name}: coverage", values, "88% to 99%", met)


def _false_alarms(name: str, n_series: int, memory: float, seeds: range) -> Row:
    count = sum(len(_fit(noise(seed, n_series, memory)).oscillations()) > 0 for seed in seeds)
    values = {OURS: f"{count} of {len(seeds)}"}
    return Row(
        f"{name}, {n_series} × 1000: any oscillation", values, "≤ 10%", count <= len(seeds) / 10
    )


def _followed(seeds: range) -> Row:
    errors = []
    for S, periods in map(chirp, seeds):
        fit = _fit(S)
        for time in range(50, 1000, 100):
            first = nearest(fit.oscillations(at=time).period[:1], periods[time])
            errors.append(abs(first.item() / periods[time] - 1))
    values = {OURS: f"{np.sqrt(np.mean(np.square(errors))):.2%}, at worst {max(errors):.2%}"}
    return Row("chirp: error of the period", values, "≤ 3%", max(errors) <= 0.03)


def simulated(seeds: range) -> Table:
    """How well the oscillations that are there are measured, and how often others are reported."""
    seeds, many = (range(seeds[0], seeds[0] + times * len(seeds)) for times in (2, 10))
    kept = "driven, modulus 0.95, 8 × 3000", driven, 0.95
    free = "free decay, modulus 0.99, 10 × 200", decay, 0.99
    rows = [
        *(_growth(*case, seeds) for case in (kept, free)),
        *(_coverage(*case, many) for case in (kept, free)),
        _coverage("driven, modulus 0.99, 4 × 400", lingering, 0.99, many),
        _coverage("five cycles in smooth noise, 4 × 100", brief, 1, many),
        *(
            _false_alarms(name, n_series, memory, seeds)
            for name, memory in (("white noise", 0.0), ("red noise", 0.9))
            for n_series in (1, 8)
        ),
        _followed(seeds),
    ]
    note = (
        f'`dynamics="auto"` on seeds {seeds[0]} to {seeds[-1]}. The oscillators have a period of '
        f"{_PERIOD} and measurement noise as loud as the signal. Errors are root mean squares: "
        "ours of the first listed, and the others' of their nearest eigenvalue, at the best "
        f"of the ranks {_RANKS} and of the delays {_DELAYS}. Coverage is how often two standard "
        f"errors hold the truth, on seeds {many[0]} to {many[-1]}. The smooth noise is 0.3 "
        "loud, and has a double pole at 0.9. Red noise has the coefficient 0.9. The chirp is "
        "one series of amplitude 1 under noise of 0.3, whose period falls from 30 to 10 over 1000 "
        "times, and is read at ten of them."
    )
    return Table("Simulated oscillations", note, rows, {})
