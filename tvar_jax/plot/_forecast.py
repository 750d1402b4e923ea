"""A forecast with its band, after the data that leads up to it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tvar_jax._support import InputError
from tvar_jax.plot import _style
from tvar_jax.plot._recordings import one_trial
from tvar_jax.plot._series import draw_legend
from tvar_jax.plot._time import TimeAxis

if TYPE_CHECKING:
    from tvar_jax import Fit
    from tvar_jax._labels import Layout

_USUAL_PANELS, _MOST_PANELS = 4, 40
# `fitted()` is as large as the data, which may never have been in memory.
_MOST_FITTED_VALUES = 2e7


def forecast(
    fit: Fit,
    steps: int = 20,
    *,
    level: float = 0.9,
    history: Any = None,
    inputs: Any = None,
    series: Any = None,
    trial: Any = None,
    from_history: bool = False,
    title: str | None = None,
    ax: Axes | None = None,
) -> _style.Figure:
    """The forecast of a few series, with its interval.

    Args:
        fit: a fit with smooth or switching dynamics.
        steps: how many times to forecast.
        level: the probability that the band is meant to cover.
        history: the data, drawn before the forecast, and under it if it runs further. Without
            time labels it is taken to end where the fitted data did or, if longer, to begin
            with it. A fit keeps no data, so by default its fitted values are drawn.
        inputs: the values of the fit's inputs at the times to come.
        series: one series or a list of them: a column's label, a cell such as
            `{"lat": 0, "lon": 210}` (the nearest is taken), or an array's index. Among
            several variables, a cell also has a `"variable"`. By default, the four whose forecasts
            are largest in magnitude.
        trial: the trial to draw, if the fit has any. By default the first.
        from_history: forecast from the end of the history, as `fit.forecast` does given one, and
            not from the end of the fitted data.
        title: the figure's title.
        ax: where to draw, if there is one series. By default in a new figure.
    """
    number, own, title = one_trial(fit, trial, title)
    if history is not None and own is not fit:
        history = fit.layout.recordings(history)[number]
    if inputs is not None and own is not fit:
        inputs = fit.layout.recordings(inputs)[number]
    fit = own
    # A bare array's results do not say which axis is time; the layout does.
    layout, start = fit.layout, history if from_history else None
    middle, lower, upper = (
        fit.align(part)[0]
        for part in (
            fit.forecast(steps, start, inputs=inputs),
            *fit.forecast_interval(steps, level, start, inputs=inputs),
        )
    )
    chosen = _largest(middle, layout) if series is None else chosen_series(layout, series)
    layout, positions, past, past_name = _past(fit, history, chosen, steps, start is not None)
    future = layout.n_times + np.arange(steps)

    figure = _style.figure_for(ax, len(chosen), 7.5, 0.7 + max(1.3 * len(chosen), 2), title)
    axes = [ax] if ax else figure.subplots(len(chosen), sharex=True, squeeze=False)[:, 0]
    name_values = ax.set_ylabel if ax else figure.supylabel
    time = TimeAxis(layout.time_labels(future))
    before, after = (time.positions(layout.time_labels(at)) for at in (positions, future))
    forecasts = (_rows(part, chosen) for part in (middle, lower, upper))
    for ax, which, seen, mean, low, high in zip(axes, chosen, past, *forecasts, strict=True):
        drawn = {past_name: ax.plot(before, seen, color=_style.GREY, linewidth=1)[0]}
        drawn["forecast"] = ax.plot(
            after,
            mean,
            ".-" if steps <= 30 else "-",
            color=_style.BLUE,
            linewidth=1.2,
            markersize=4,
        )[0]
        if steps == 1:
            band: Any = ax.vlines(after, low, high, color=_style.BLUE, alpha=0.25, linewidth=5)
        else:
            band = ax.fill_between(after, low, high, color=_style.BLUE, alpha=0.2, linewidth=0)
        drawn[f"{100 * level:g}% interval"] = band
        if ax is axes[0]:
            names = list(filter(None, drawn))
            draw_legend(ax, [drawn[name] for name in names], names)
        ax.margins(x=0.01)
        time.mark(ax, labelled=ax is axes[-1])
        _style.value_ticks(ax.yaxis)
        _style.tidy(ax, _style.plain(series_name(layout, which), 50))
    if label := _style.with_units(getattr(layout, "name", None), getattr(layout, "attrs", {})):
        name_values(_style.plain(label, 60), fontsize=_style.LABEL_SIZE)
    return figure


def _rows(values: Any, chosen: list[int]) -> np.ndarray:
    """Some series of (*space, times), which may be on disk, as (len(chosen), times)."""
    space = values.shape[:-1]
    return np.array([values[np.unravel_index(k, space) if space else ...] for k in chosen], float)


def _largest(values: np.ndarray, layout: Layout) -> list[int]:
    size, found = np.abs(values).mean(axis=-1).ravel(), []
    parts = list(layout.variables.values())[:_USUAL_PANELS] or [slice(0, None)]
    for rows in parts:
        found += list(
            rows.start + np.argsort(-size[rows], kind="stable")[: _USUAL_PANELS // len(parts)]
        )
    return [int(k) for k in found if size[k] >= 0]


def chosen_series(layout: Layout, series: Any) -> list[int]:
    """The numbers of one series or of a list of them."""
    several = isinstance(series, list | range | np.ndarray | pd.Index)
    keys = list(series) if several else [series]
    if not 1 <= len(keys) <= _MOST_PANELS:
        raise InputError(f"series must name 1 to {_MOST_PANELS} series, not {len(keys)}.")
    return [layout.find(key) for key in keys]


def series_name(layout: Layout, number: int) -> Any:
    """What a panel calls a series."""
    if layout.kind == "pandas":
        return layout.spatial(np.empty((layout.n_series, 1))).index[number]
    name = layout.describe(number)
    return name.removeprefix("series (").removesuffix(")") if layout.kind == "xarray" else name


def _past(
    fit: Fit, history: Any, chosen: list[int], steps: int, from_history: bool
) -> tuple[Layout, np.ndarray, np.ndarray, str]:
    """The layout that the forecast follows; and the positions (k,), rows and name of its past."""
    layout = fit.layout
    if history is None and layout.n_series * layout.n_times > _MOST_FITTED_VALUES:
        return layout, np.empty(0, int), np.empty((len(chosen), 0)), ""
    values, own = fit.align(fit.fitted() if history is None else history)
    layout = own if from_history else layout
    start = layout.offset(own)
    if start is None:
        start = max(layout.n_times - own.n_times, 0)
    positions = start + np.arange(own.n_times)
    shown = (positions >= layout.n_times - max(3 * steps, 40)) & (
        positions < layout.n_times + steps
    )
    return (
        layout,
        positions[shown],
        _rows(values, chosen)[:, shown],
        "fitted" if history is None else "data",
    )
