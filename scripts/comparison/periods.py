"""The periods of measured data whose cycles are known."""

from collections.abc import Callable
from typing import Any

import numpy as np

import tvar_jax as tv
from comparison import baselines, recordings
from comparison.baselines import BOPDMD, DMD
from comparison.tables import OURS, Row, Table

LISTED = 8
_RANKS, _DELAYS, _COMPONENTS = (4, 8, 16), (1, 10, 60, 400), 4
_DRIVES = recordings.BEAM_RATE / np.array([100, 120, 150])

# The data, its periods in steps, and the share of them by which one may be off.
KNOWN: dict[str, tuple[Callable[[], Any], Any, float]] = {
    "taxi pickups, days": (tv.datasets.nyc_taxi, [7, 3.5], 0.005),
    "Daymet, days": (tv.datasets.daymet, [365], 0.01),
    "Hangzhou metro, slots": (recordings.metro, [108, 54, 36], 0.005),
    "ERSST, months": (lambda: tv.datasets.sst("ersst"), [12, 6], 0.005),
    "ETTh1, hours": (recordings.etth1, [24], 0.005),
    "Honolulu's tides, hours": (recordings.tides, [12.4206, 23.9345, 25.8193, 12], 0.002),
    "shaken beam, samples": (recordings.beam, _DRIVES, 0.002),
}


def nearest(found: np.ndarray, true: Any) -> np.ndarray:
    """Of the periods `found`, the nearest to each true one; zero if there are none."""
    found = np.append(found, 0)
    return found[np.abs(found[:, None] - true).argmin(axis=0)]


def miss(found: np.ndarray, true: Any) -> float:
    """The largest relative error of those."""
    return float(np.abs(nearest(found, true) / true - 1).max())


def _matrix(data: Any) -> np.ndarray:
    if isinstance(data, np.ndarray):
        return data
    S = (data.transpose(..., "time") if hasattr(data, "dims") else data.T).to_numpy()
    S = S.reshape(-1, S.shape[-1]).astype(float)
    return S[np.isfinite(S).all(axis=1)]


def _peers(S: np.ndarray, true: Any) -> dict[str, np.ndarray]:
    S = S - S.mean(axis=1, keepdims=True)
    found = baselines.delayed_exponents(baselines.leading(S, _COMPONENTS), _RANKS, _DELAYS)
    periods = {
        name: [2 * np.pi / each.imag[each.imag > 0] for each in settings.values()]
        for name, settings in found.items()
    }
    return {name: min(some, key=lambda each: miss(each, true)) for name, some in periods.items()}


def _stopped(fit: Any) -> Row:
    T = len(fit.amplitudes)
    times = np.linspace(0.75 * T, T - 1, 10).astype(int)
    listed = [fit.oscillations(at=time).period for time in times]
    stopped, others = (
        sum(miss(periods, true) < 0.002 for periods in listed)
        for true in (_DRIVES[2:], _DRIVES[:2])
    )
    values = {OURS: f"150 Hz at {stopped} of 10 times, 100 and 120 Hz at {others}"}
    return Row("shaken beam, last quarter", values, "no 150 Hz", not stopped and others == 10)


def measured(_: range) -> Table:
    """Each method's nearest periods to the known ones."""
    rows, fits = [], {}
    for name, (load, true, allowed) in KNOWN.items():
        data = load()
        fit = fits[load] = tv.fit(data, dynamics="auto", progress=False)
        found = {OURS: fit.oscillations().period[:LISTED]} | _peers(_matrix(data), true)
        values = {
            method: ", ".join(f"{period:.5g}" for period in nearest(periods, true))
            + f" ({miss(periods, true):.2%})"
            for method, periods in found.items()
        }
        target = f"{', '.join(f'{period:.6g}' for period in true)} within {allowed:.1%}"
        rows.append(Row(name, values, target, miss(found[OURS], true) <= allowed))
    rows.append(_stopped(fits[recordings.beam]))
    note = (
        f"The nearest periods, and the worst error. Ours are among the first {LISTED} listed by "
        f'`dynamics="auto"`. PyDMD\'s `{DMD}` and `{BOPDMD}` get {_COMPONENTS} centred principal '
        f"components, the best of the ranks {_RANKS} and of the delays {_DELAYS}, and may offer "
        "any of their eigenvalues. The beam is driven at 100, 120 and 150 Hz, and sampled at "
        f"{recordings.BEAM_RATE} Hz."
    )
    sst = tv.fit(tv.datasets.sst("hadisst"), dynamics="auto", progress=False)
    figures = {
        "sst_oscillations": sst.plot("oscillations", which=range(3)),
        "beam_oscillations": fits[recordings.beam].plot("oscillations", which=range(3)),
    }
    return Table("Periods of measured data", note, rows, figures)
