"""Periods, temporal modes and change points of a simulated flow and of measured data."""

from typing import Any

import numpy as np

import tvar_jax as tv
from comparison import baselines
from comparison.recordings import metro
from comparison.tables import OURS, PAPER, PYDMD, SLIDING, Row, Table
from tvar_jax.core import Params

_SPLICE, _PERIODS = 50, np.array([30.0, 15.0])


def _periods(params: Params) -> np.ndarray:
    """The median period of the slowest lasting oscillation, before and after the splice."""
    values = np.linalg.eigvals(baselines.small_operators(params))
    lasting = (values.imag > 0) & (np.abs(values) > 0.9)
    slowest = 2 * np.pi / np.where(lasting, np.angle(values), np.inf).min(axis=1)
    return np.array([np.median(part) for part in np.split(slowest, [_SPLICE - 1])])


def _miss(params: Params) -> float:
    return float(np.abs(_periods(params) / _PERIODS - 1).max())


def _wake() -> tuple[list[Row], Any]:
    flow = tv.datasets.cylinder_wake(spliced=True)
    S = np.nan_to_num(flow.to_numpy().reshape(len(flow), -1).T.astype(float))
    basis = baselines.components(S, 7)
    windows = [baselines.sliding(S, basis, window, 7) for window in baselines.WINDOWS[1:6]]
    others = {
        PAPER: baselines.paper(S, 7).params,
        PYDMD: baselines.pydmd(S, 7),
        SLIDING: min(windows, key=_miss),
    }
    rows = []
    for dynamics in ("smooth", "switching"):
        fit = tv.fit(flow, 7, dynamics=dynamics, progress=False)
        found = [int(time) for time in fit.change_points()]
        fits = {OURS: fit.params} | others
        values = {
            name: "{:.2f} → {:.2f}".format(*_periods(params)) for name, params in fits.items()
        }
        values[OURS] += f", change at {found}"
        met = found == [_SPLICE] and _miss(fit.params) <= 0.03
        target = "30 → 15 within 3%, one change, at 50"
        rows.append(Row(f"spliced wake, rank 7, {dynamics}: period", values, target, met))
    auto = tv.fit(flow, dynamics="auto", progress=False)
    first = np.array([auto.oscillations(at=time).period[0] for time in (25, 75)])
    values = {OURS: "{:.2f} → {:.2f}, change at {}".format(*first, auto.change_points().tolist())}
    met = bool(np.abs(first / _PERIODS - 1).max() <= 0.03)
    rows.append(Row("spliced wake, auto: first oscillation", values, "30 → 15 within 3%", met))
    return rows, fit.plot("spectrum")


def _spikes(name: str, data: Any) -> Row:
    def share(fit: Any) -> float:
        squares = np.sort(np.asarray(fit.temporal_modes) ** 2, axis=0)
        return float(np.max(squares[-3:].sum(axis=0) / squares.sum(axis=0)))

    fit: Any = tv.fit(data, 4, dynamics="smooth", progress=False)
    values = {
        OURS: f"{share(fit):.1%} (time rank {fit.dynamics.time_rank})",
        PAPER: f"{share(baselines.paper(data, 4)):.1%}",
    }
    return Row(f"{name}, rank 4, smooth: spike share", values, "< 10%", share(fit) < 0.1)


def _taxi() -> tuple[Row, Any, str]:
    trips = tv.datasets.nyc_taxi()
    fit = tv.fit(trips, 5, dynamics="switching", progress=False)
    dates = fit.change_points()
    S, basis = trips.to_numpy().T.astype(float), np.asarray(fit.params.W)

    def in_march(dates: Any) -> list[str]:
        return [day for day in dates.strftime("%Y-%m-%d") if day.startswith("2020-03")]

    def jumps(params: Params, window: int = 1) -> list[str]:
        return in_march(trips.index[baselines.largest_jumps(params, 15, window)])

    windows = (jumps(baselines.sliding(S, basis, w, 5), w) for w in baselines.WINDOWS[1:])
    values = {
        OURS: f"{', '.join(in_march(dates)) or 'none'} ({len(dates)} in all)",
        PAPER: ", ".join(jumps(baselines.paper(S, 5).params)) or "none",
        SLIDING: ", ".join(next(filter(None, windows), ["none"])),
    }
    met = bool(in_march(dates)) and len(dates) <= 15
    row = Row("taxi pickups, rank 5: change in March 2020", values, "one, and ≤ 15 in all", met)
    return row, fit.plot("spectrum"), ", ".join(dates.strftime("%Y-%m-%d"))


def structure(_: range) -> Table:
    """The wake's periods, spikes in temporal modes, and the taxi data's change points."""
    wake_rows, wake_figure = _wake()
    sst = tv.datasets.sst("hadisst")
    anomalies = sst.groupby("time.month") - sst.groupby("time.month").mean()
    taxi_row, taxi_figure, dates = _taxi()
    rows = [*wake_rows, _spikes("HadISST anomalies", anomalies), _spikes("Hangzhou metro", metro())]
    note = (
        "The period is that of the slowest oscillation of modulus above 0.9, and 0 if there is "
        "none. The spike share is the most that 3 times hold of any temporal mode's squared norm; "
        "DMD has no such modes. On the taxi data the other methods offer their 15 largest jumps, "
        f"and our change points are {dates}."
    )
    figures = {"wake_spectrum": wake_figure, "taxi_spectrum": taxi_figure}
    return Table("Flow and measured data", note, [*rows, taxi_row], figures)
