"""Outside inputs, and going on with new data."""

import gc
import time
import tracemalloc
import warnings
from typing import Any

import jax
import numpy as np
import pandas as pd
from pandas.tseries.holiday import USFederalHolidayCalendar
from statsmodels.tsa.api import VAR

import tvar_jax as tv
from comparison.coefficients import OPERATOR, PEER, system
from comparison.tables import OURS, Row, Table

EFFECT = np.array([1.0, -0.5, 0.0])
_STEPS, _CALLS = 12, 2000


def driven(
    seed: int, delay: int = 3, memory: float = 0, swing: float = 0, T: int = 600
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three series, an input with that `memory` which acts after a `delay`, and its gain (T,)."""
    random = np.random.default_rng(seed)
    S, u = 0.5 * random.normal(size=(3, T)), random.normal(size=T)
    gain = 1 + swing * np.sin(2 * np.pi * np.arange(T) / T)
    for t in range(1, T):
        u[t] += memory * u[t - 1]
        S[:, t] += OPERATOR @ S[:, t - 1] + (t >= delay) * gain[t] * EFFECT * u[t - delay]
    return S, u, gain


def response_error(found: np.ndarray, delay: int) -> float:
    """That of a response (3, k) to a unit of the input, as a share of the true one's norm."""
    powers = [np.linalg.matrix_power(OPERATOR, k) @ EFFECT for k in range(found.shape[1] - delay)]
    true = np.pad(np.transpose(powers), ((0, 0), (delay, 0)))
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))


def _delay_row(seeds: range, delay: int, memory: float) -> Row:
    ours, theirs = [], []
    for S, u, _ in (driven(seed, delay, memory) for seed in seeds):
        fit = tv.fit(S, dynamics="auto", inputs=u)
        ours.append(response_error(fit.response("input_0", _STEPS).estimate / u.std(), delay))
        lags = np.transpose([np.pad(u, (k, 0))[: len(u)] for k in range(_STEPS + 1)])
        peer = VAR(S.T, exog=lags).fit(1)
        found = peer.coefs_exog[:, 1:].copy()
        for k in range(1, _STEPS + 1):
            found[:, k] += peer.coefs[0] @ found[:, k - 1]
        theirs.append(response_error(found, delay))
    task = f"a delay of {delay}, input of memory {memory:g}: error of the response"
    values = {OURS: float(np.mean(ours)), PEER: float(np.mean(theirs))}
    return Row(task, values, "≤ 0.1", bool(np.mean(ours) <= 0.1))


def _drift_row(seeds: range) -> Row:
    errors, covered = [], []
    for S, u, gain in (driven(seed, swing=0.5) for seed in seeds):
        band = tv.fit(S, 3, dynamics="smooth", inputs=u).coefficient("input_0", 0, 3)
        errors.append(np.mean((band["estimate"] - gain[1:]) ** 2))
        covered.append(np.mean((band["lower"] <= gain[1:]) & (gain[1:] <= band["upper"])))
    text = f"{np.sqrt(np.mean(errors)):.3f}; {np.mean(covered):.0%}"
    return Row(
        "an effect of 1 that swings by 0.5: its error; the 90% band's coverage", {OURS: text}
    )


def _error(predicted: Any, true: Any) -> float:
    return float(np.sqrt(np.nanmean((np.asarray(predicted) - np.asarray(true)) ** 2)))


def _holiday_rows() -> list[Row]:
    data = tv.datasets.nyc_taxi()[:"2019"]
    marks = pd.Series(
        data.index.isin(USFederalHolidayCalendar().holidays()), data.index, name="holiday"
    )
    past, later, days = data[:"2017"], data["2018":], marks["2018":]
    plain, told = tv.fit(past, dynamics="auto"), tv.fit(past, dynamics="auto", inputs=marks)
    one = plain.one_step(later), told.one_step(later, inputs=marks)
    week = [
        pd.concat(
            fit.forecast(7, data[: day - pd.Timedelta(days=7)], **given)[-1:]
            for day in days.index[days]
        )
        for fit, given in ((plain, {}), (told, {"inputs": marks}))
    ]
    rows = []
    for name, found, true, limit in (
        ("holidays, a day ahead", [each[days] for each in one], later[days], 0.75),
        ("holidays, a week ahead", week, later[days], 0.75),
        ("other days, a day ahead", [each[~days] for each in one], later[~days], None),
    ):
        without, ours = (_error(each, true) for each in found)
        target = (f"≤ {limit} × no inputs", ours <= limit * without) if limit else ()
        rows.append(
            Row(
                f"taxi 2018–19, {name}: error in trips", {OURS: ours, "no inputs": without}, *target
            )
        )
    return rows


def inputs(seeds: range) -> Table:
    """A known response, a drifting one, and public holidays."""
    rows = [_delay_row(seeds, *each) for each in ((0, 0), (3, 0), (8, 0), (3, 0.8))]
    note = (
        f'Three series of 600 times with one input, `"auto"`, on seeds {seeds[0]} to {seeds[-1]}. '
        f"The error of a response is over the true one's norm, for {_STEPS} steps. statsmodels is "
        "told the order, and given the input at each of those lags. The taxi fits end with 2017, "
        "and their input marks the federal holidays."
    )
    return Table("Outside inputs", note, [*rows, _drift_row(seeds), *_holiday_rows()], {})


def _timed(function: Any, *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def _cost_rows(data: pd.DataFrame) -> list[Row]:
    past, events = data[:-_CALLS], []
    fit = tv.fit(past, dynamics="auto")
    tv.fit(data, dynamics="auto")
    refit = min(_timed(tv.fit, data, dynamics="auto")[1] for _ in range(2))
    fit.update(data[len(past) :][:1])

    def listen(event: str, *_: Any, **__: Any) -> None:
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    seconds = []
    for day in range(len(past), len(data)):
        fit, took = _timed(fit.update, data[day : day + 1])
        seconds.append(took)
    jax.monitoring.unregister_event_duration_listener(listen)
    tracemalloc.start()
    for day in range(100):
        fit.update(data[-1:].shift(day + 1, freq="D"))
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0] / 100
    tracemalloc.stop()
    first, last = np.median(seconds[:200]), np.median(seconds[-200:])
    return [
        Row(
            "an update by one day, over a refit",
            {OURS: f"{last / refit:.2%}"},
            "≤ 2%",
            bool(last / refit <= 0.02),
        ),
        Row(
            f"the last 200 of {_CALLS:,} updates, over the first 200",
            {OURS: f"{last / first:.2f} ×"},
        ),
        Row("programs compiled in those", {OURS: str(len(events))}, "0", not events),
        Row("memory that a call leaves behind", {OURS: f"{kept:.0f} bytes"}),
    ]


def _days(days: pd.DatetimeIndex) -> str:
    return ", ".join(f"{day.day} {day:%b}" for day in days) or "none"


def updates(_: range) -> Table:
    """The taxi data through 2020, day by day."""
    data = tv.datasets.nyc_taxi()
    past, year = data[:"2019"], data["2020":"2020"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = first = tv.fit(past, dynamics="auto")
        daily, weekly, monthly, followed = [], [], [], []
        for day in range(len(year)):
            ahead = fit.forecast(7)
            daily.append(ahead[:1])
            weekly.append(ahead[6:])
            fit = fit.update(year[day : day + 1])
        for _, month in year.groupby(year.index.month):
            refit = tv.fit(data[: month.index[0]][:-1], dynamics="auto")
            monthly += [refit.forecast(7, data[:day][:-1]) for day in month.index]
            followed.append(refit.one_step(month))
        before = tv.fit(data[:"2018"], dynamics="auto").surprise(data["2019":"2019"])
        surprise, costs = first.surprise(year), _cost_rows(data[:"2020"])
    rows, later = [], data["2020-01-07":][: len(year)]
    ours, best = _error(pd.concat(daily), year), _error(pd.concat(followed), year)
    held = _error(pd.concat(each[:1] for each in monthly), year)
    values = {
        OURS: ours,
        "monthly refit": held,
        "that, with `one_step`": best,
        "last value": _error(data.shift(1)["2020":"2020"], year),
    }
    rows.append(
        Row(
            "error a day ahead, in trips",
            values,
            "≤ 1.1 × either refit",
            ours <= 1.1 * min(held, best),
        )
    )
    values = {
        OURS: _error(pd.concat(weekly), later),
        "monthly refit": _error(pd.concat(each[6:] for each in monthly), later),
        "last value": _error(year.shift(1).fillna(past.iloc[-1]), later),
    }
    rows.append(Row("error a week ahead", values))
    days = surprise[:"2020-03"][lambda each: each > 4].index
    met = bool(((days >= "2020-03") & (days <= "2020-03-16")).any())
    rows.append(
        Row("days to March with `surprise` over 4", {OURS: _days(days)}, "by 16 March", met)
    )
    rows.append(
        Row("days of 2019 with it, from a fit to 2018", {OURS: _days(before[before > 4].index)})
    )
    note = (
        '`"auto"` on the taxi pickups to the end of 2019, updated by each day of 2020. The monthly '
        "refit forecasts from the latest days, as `history`, or follows them with `one_step`. The "
        f"timed fit is updated through the last {_CALLS:,} days to the end of 2020."
    )
    return Table("Going on with new data", note, rows + costs, {})


def _calibrated(name: str, seeds: range, make: Any, **settings: Any) -> Row:
    passed, apart = [], []
    for seed in seeds:
        S = make(seed)
        fit = tv.fit(S[:, :600], **settings)
        passed.append(np.mean(fit.surprise(S[:, 600:]) > 2))
        ends, drawn = np.array(fit.forecast_interval(12)), fit.simulate(12, 4000, seed)
        apart.append(np.abs(np.quantile(drawn, [0.05, 0.95], axis=0) - ends) / (ends[1] - ends[0]))
    values = {"`surprise` over 2": f"{np.mean(passed):.2%}", "`simulate`": f"{np.mean(apart):.1%}"}
    return Row(name, values, "0.5 to 2%", bool(0.005 <= np.mean(passed) <= 0.02))


def calibration(seeds: range) -> Table:
    """`surprise` and `simulate` on data of the model's own kind."""

    def wide(kind: Any) -> Any:
        return lambda seed: kind(seed=seed, n_series=40, n_times=1600).data

    rows = [
        _calibrated(
            "three series, constant",
            seeds,
            lambda seed: system(seed, T=1600)[0],
            rank=3,
            dynamics="constant",
        ),
        _calibrated(
            "three series, a sine",
            seeds,
            lambda seed: system(seed, 0.4, 3, T=1600)[0],
            rank=3,
            dynamics="smooth",
        ),
        _calibrated("40 series, constant", seeds, wide(tv.datasets.constant), dynamics="auto"),
        _calibrated("40 series, drifting", seeds, wide(tv.datasets.drift), dynamics="auto"),
    ]
    note = (
        f"Fitted to 600 times and tried on the next 1,000, on seeds {seeds[0]} to {seeds[-1]}. For "
        "`simulate`, the 5% and 95% quantiles of 4,000 draws are set against `forecast_interval` "
        "over 12 steps, as a share of its width. Chance alone gives 0.8%."
    )
    return Table("Surprise and drawn futures", note, rows, {})
