"""Forecasts of a fit, with their bands and their record, in the input's units."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvar_jax._dynamics import Operators
from tvar_jax._forecasts import HeldOut, half_widths, widened
from tvar_jax._labels import Layout
from tvar_jax._prepare import as_gaps, trail_of, wild_leaps
from tvar_jax._result.inputs import Brought, schedule_of
from tvar_jax._result.later import first_of
from tvar_jax._result.new_data import News, require_room
from tvar_jax._result.origins import Origin, joined, origin, warn_of_wild
from tvar_jax._result.state import State
from tvar_jax._support import InputError, pd, warn

_MOST_ORIGINS = 60
_BACKTEST_LEVEL = 0.9


def _mean(start: Origin, steps: int) -> np.ndarray:
    state, window, _, skipped, _, own, drive = start
    require_room(len(state.scaling.kept), skipped + steps, "The forecast")
    if state.earlier:
        return state.earlier.forecast(state, None if own else window, skipped + steps)[:, skipped:]
    return state.runner.mean(window, skipped + steps, drive)[:, skipped:]


def _ends(start: Origin, centre: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    state, window, shares, skipped, _, own, drive = start
    assert state.model is not None
    ahead = skipped + 1 + np.arange(centre.shape[1])
    with np.errstate(invalid="ignore", over="ignore"):
        if state.earlier:
            width = state.earlier.half_widths(state, None if own else window, ahead, level)
        else:
            variance = state.runner.variance(window, shares, int(ahead[-1]), drive)[:, skipped:]
            width = half_widths(variance, ahead, level, len(state.model.X), state.held_out)
        known = np.isfinite(width)
        return np.where(known, centre - width, -np.inf), np.where(known, centre + width, np.inf)


def _losing(trial: HeldOut, steps: int) -> str:
    ours, last = trial.record(steps)
    return (
        f"On held-out times, repeating the last value did better than this forecast: its error "
        f"over {steps:,} step{'s' * (steps > 1)} was {last:.3g} deviations, and ours {ours:.3g}. "
        "Prefer the last value, or fit a longer record."
    )


def _warn_of_growth(state: State, operators: Operators, centre: np.ndarray, steps: int) -> None:
    """Say so if the forecast leaves the data's range, and the last operator doubles it."""
    assert state.model is not None
    units = state.model.units
    if (np.abs(centre[:, -1] / units.size - units.middle) <= units.reach).all():
        return
    if (radius := np.abs(operators.eigenvalues(slice(-1, None))).max()) > 2 ** (1 / steps):
        warn(
            f"The last operator is unstable: an eigenvalue of modulus {radius:.4f} doubles the "
            f"forecast every {np.log(2) / np.log(radius):.1f} steps, and {steps} were asked for. "
            "Trust only the first steps, or fit the logarithm of the data."
        )


def forecast(start: Origin, operators: Operators, steps: int, level: float | None) -> list[Any]:
    """The ``steps`` times that follow; then, given a ``level``, the two ends of their bands."""
    state, layout, centre = start.state, start.layout, _mean(start, steps)
    if state.held_out and state.held_out.loses(start.skipped + steps):
        warn(_losing(state.held_out, start.skipped + steps))
    _warn_of_growth(state, operators, centre, start.skipped + steps)
    parts = [centre, *(() if level is None else _ends(start, centre, level))]
    # An unstable forecast, which has warned already, may leave the range of float64.
    with np.errstate(over="ignore", invalid="ignore"):
        return [layout.data(start.bounded(part), layout.n_times) for part in parts]


def drawn(start: Origin, steps: int, count: int, seed: int) -> np.ndarray:
    """That many futures (count, N, steps), which at each time are spread as the bands are."""
    state, window, shares, skipped, *_, drive = start
    assert state.model is not None
    require_room(len(state.scaling.kept), count * (skipped + steps), "The draws")
    runner, centre, ahead = state.runner, _mean(start, steps), skipped + 1 + np.arange(steps)
    with np.errstate(over="ignore", invalid="ignore"):
        deviation = np.sqrt(runner.variance(window, shares, skipped + steps, drive)[:, skipped:])
        draws = runner.futures(window, shares, skipped + steps, drive, count, seed)[..., skipped:]
        scores = (draws - centre) / np.where(deviation > 0, deviation, 1)
        draws = centre + deviation * widened(scores, ahead, len(state.model.X), state.held_out)
        return np.stack([start.bounded(draw) for draw in draws])


def backtest_sums(
    state: State, layout: Layout, new: News, given: Brought, steps: int
) -> np.ndarray:
    """By step (4, steps): the values scored, our squared error, the last value's, those covered."""
    assert state.memory is not None
    (matrix, own, _), first = new, first_of(layout, new.layout, "backtest")
    if own.n_times < steps:
        raise InputError(
            f"A backtest of {steps:,} steps needs as many new times, and got {own.n_times:,}. "
            "Give more data, or fewer steps."
        )
    S, schedule = state.scaling.apply(matrix), schedule_of(state, own, first, given)
    schedule.require(0, ~np.isnan(S).all(axis=0))
    wild = wild_leaps(S, state.memory.usual, trail_of(S[:, :0]))[0]
    warn_of_wild(state, own, wild)
    S, calm = as_gaps(S, wild), state._replace(memory=state.memory._replace(usual=np.zeros(0)))
    held, sums = np.flatnonzero(~np.isnan(S).all(axis=0)), np.zeros((4, steps))
    for at in np.unique(np.linspace(0, own.n_times - steps, _MOST_ORIGINS).round().astype(int)):
        end = held[held < at].max(initial=-1) + 1 or state.memory.end - first
        drive = schedule.drive(state, end, at - end + steps)
        if end > 0:
            window, shares = joined(calm, S[:, :end], first, own, drive)
            start = Origin(
                state.allowing(matrix[:, :at]), window, shares, at - end, own, False, drive
            )
        else:
            start = origin(state, layout, None)._replace(skipped=at - end, drive=drive)
        centre, truth = _mean(start, steps), matrix[:, at : at + steps]
        parts = centre, start.window[:, -1:], *_ends(start, centre, _BACKTEST_LEVEL)
        ours, last, lower, upper = map(start.bounded, parts)
        scores = (
            1 + 0 * truth,
            (ours - truth) ** 2,
            (last - truth) ** 2,
            (lower <= truth) & (truth <= upper),
        )
        sums += np.where(np.isnan(truth + last), 0, scores).sum(axis=1)
    return sums


def backtest_table(sums: np.ndarray) -> pd.DataFrame:
    """The table of those sums."""
    with np.errstate(invalid="ignore"):
        ours, last, covered = sums[1:] / sums[0]
    columns = {"error": np.sqrt(ours), "last_value": np.sqrt(last), "coverage": covered}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(ours) + 1, name="step"))
