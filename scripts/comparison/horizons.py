"""Forecasts many steps ahead on measured data, and their intervals, beside two simple methods."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

import tvar_jax as tv
from comparison import baselines, recordings
from comparison.tables import OURS, Row, Table

LAST, DIRECT = "last value", "direct"
_ORIGINS, _LEVEL = 60, 0.9
_RIDGES = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)

Method = Callable[[np.ndarray], np.ndarray]  # from windows (..., L) to what follows (..., H)


class Task(NamedTuple):
    """Series that are scaled by the times before `scaled`, and fitted before `fitted`."""

    name: str
    S: np.ndarray
    scaled: int
    fitted: int
    lags: int  # of the direct method
    steps: int


class Scores(NamedTuple):
    """Mean squared errors by method, and how our intervals and the better rival's did."""

    errors: dict[str, float]
    first_step: float  # our error there, over the last value's
    coverage: dict[str, float]
    winkler: dict[str, float]


def tasks() -> Iterator[Task]:
    """The seven data sets."""

    def by_shares(name: str, S: np.ndarray, lags: int, steps: int) -> Task:
        return Task(name, S, int(0.7 * S.shape[1]), int(0.8 * S.shape[1]), lags, steps)

    yield Task("ETTh1", recordings.etth1()[:, :14400], 8640, 11520, 336, 96)
    yield by_shares("exchange rates", recordings.exchange(), 96, 96)
    yield by_shares("national illness", recordings.illness(), 104, 24)
    yield by_shares("influenza, US regions", recordings.influenza(), 104, 10)
    trips = tv.datasets.nyc_taxi()[:"2019"].to_numpy(float).T
    yield Task("taxi pickups to 2019", trips[trips.mean(axis=1) > 50], 1827, 2192, 56, 14)
    yield Task("Hangzhou metro", recordings.metro(), 17 * 108, 20 * 108, 216, 108)
    stations = np.array(tv.datasets.daymet(range(2010, 2020)).T[::80], float)
    yield Task("Daymet", stations, 2555, 2920, 365, 30)


def _windows(S: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    return np.array([S[:, start : start + length] for start in starts])


def winkler(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray, level: float) -> float:
    """The mean width of the intervals, plus a penalty for each miss that grows with its size."""
    missed = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return float(np.mean(upper - lower + 2 / (1 - level) * missed))


def score(task: Task, origins: np.ndarray | None = None) -> Scores:
    """Fit once, and forecast from each of the `origins`: by default, evenly spaced later times."""
    _, S, scaled, fitted, L, H = task
    S = (S - S[:, :scaled].mean(axis=1, keepdims=True)) / S[:, :scaled].std(axis=1, keepdims=True)
    if origins is None:
        origins = np.linspace(fitted, S.shape[1] - H, _ORIGINS).astype(int)
    past, truth = _windows(S, origins - L, L), _windows(S, origins, H)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Wild reading|On held-out times")
        fit = tv.fit(S[:, :fitted], dynamics="auto", progress=False)
        ours = np.array([fit.forecast(H, history=S[:, :origin]) for origin in origins])
        bands = np.array([fit.forecast_interval(H, _LEVEL, S[:, :origin]) for origin in origins])

    def error(method: Method) -> float:
        return float(np.mean((method(past) - truth) ** 2))

    rivals: dict[str, Method] = {
        LAST: lambda windows: windows[..., -1:],
        DIRECT: min(baselines.direct(S[:, :fitted], L, H, _RIDGES), key=error),
    }
    better = min(rivals.values(), key=error)
    earlier = np.unique(np.linspace(L, fitted - H, 5 * _ORIGINS).astype(int))
    missed = _windows(S, earlier, H) - better(_windows(S, earlier - L, L))
    ends = np.quantile(missed, [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], axis=0)
    intervals = {OURS: bands.swapaxes(0, 1), "simple": better(past) + ends[:, None]}
    return Scores(
        {OURS: error(lambda _: ours), **{name: error(each) for name, each in rivals.items()}},
        np.mean((ours - truth)[..., 0] ** 2) / np.mean((past[..., -1] - truth[..., 0]) ** 2),
        {
            name: np.mean((low <= truth) & (truth <= high))
            for name, (low, high) in intervals.items()
        },
        {name: winkler(low, high, truth, _LEVEL) for name, (low, high) in intervals.items()},
    )


@functools.cache
def _scored() -> list[tuple[Task, Scores]]:
    return [(task, score(task)) for task in tasks()]


def errors(_: range) -> Table:
    """The error of `dynamics="auto"` over all steps ahead."""
    rows, ratios = [], []
    for task, found in _scored():
        ratio = found.errors[OURS] / min(found.errors[LAST], found.errors[DIRECT])
        values = {**found.errors, "ratio": f"{ratio:.3f}", "first step": f"{found.first_step:.2f}"}
        met = ratio <= 1.15 and found.first_step <= 1.05
        rows.append(Row(f"{task.name}, {task.steps} steps", values, "≤ 1.15; ≤ 1.05", met))
        ratios.append(ratio)
    mean = gmean(ratios)
    rows.append(Row("geometric mean", {"ratio": f"{mean:.3f}"}, "≤ 0.89", mean <= 0.89))
    task = _scored()[0][0]
    every = np.arange(task.fitted, task.S.shape[1] - task.steps + 1)
    found = score(task._replace(fitted=task.scaled), every)
    met = found.errors[OURS] <= 0.37
    rows.append(Row("ETTh1, 96 steps, as published", found.errors, "≤ 0.37", met))
    note = (
        'Mean squared error over all steps ahead, of `dynamics="auto"` with nothing else set. Each '
        "series is scaled by its first 60 to 70% of times. One fit is made on about the first 80%, "
        f"and forecasts with `history=` from {_ORIGINS} evenly spaced later origins. Direct is one "
        "ridge regression, shared by all series, from a window to what follows it, both less the "
        "window's mean. The ratio is our error over the better of the two, and the first step's is "
        "over the last value's. The taxi zones are those with over 50 trips a day, and Daymet is "
        "every 80th station. The published protocol fits on the first 8,640 hours and forecasts "
        "from every origin of the last 2,880: there FITS has 0.372, DLinear 0.384 and PatchTST "
        "0.385 (Xu, Zeng and Xu 2024, as corrected in their repository)."
    )
    fit = tv.fit(trips := tv.datasets.nyc_taxi()[:"2019-10-31"], dynamics="auto", progress=False)
    later = tv.datasets.nyc_taxi()[trips.index[-100] : "2019-11-28"]
    figures = {"taxi_forecast": fit.plot("forecast", steps=28, history=later)}
    return Table("Forecasts many steps ahead", note, rows, figures)


def intervals(_: range) -> Table:
    """The coverage and the Winkler score of the same forecasts' intervals."""
    rows, ratios = [], []
    for task, found in _scored():
        ratios.append(found.winkler[OURS] / found.winkler["simple"])
        values = {f"{name} covers": f"{share:.1%}" for name, share in found.coverage.items()}
        met = 0.85 <= found.coverage[OURS] <= 0.95
        rows.append(Row(task.name, values | {"Winkler": f"{ratios[-1]:.3f}"}, "85% to 95%", met))
    mean, held = gmean(ratios), sum(bool(row.met) for row in rows)
    rows.append(Row("within that range", {f"{OURS} covers": f"{held} of 7"}, "≥ 6", held >= 6))
    rows.append(Row("geometric mean", {"Winkler": f"{mean:.3f}"}, "≤ 1", mean <= 1))
    note = (
        "The 90% intervals of those forecasts. The simple bands are the better simple method's "
        "forecast plus the quantiles of its errors on the fitted times, for each series and step. "
        "The Winkler score is an interval's width plus 20 times any miss, and is given as ours "
        "over theirs. The illness data ends with the winter of 2020–21, when influenza stayed away."
    )
    return Table("Intervals on measured data", note, rows, {})
