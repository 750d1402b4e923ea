"""A forecast with its band, after the data that leads up to it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvar_jax._labels import Layout, match
from tvar_jax._support import InputError, is_instance
from tvar_jax.plot import _style
from tvar_jax.plot._recordings import one_trial
from tvar_jax.plot._series import draw_legend
from tvar_jax.plot._time import TimeAxis

if TYPE_CHECKING:
    from tvar_jax import Fit

_USUAL_PANELS, _MOST_PANELS = 4, 40
# `fitted()` is as large as the data, which may never have been in memory.
_MOST_FITTED_VALUES = 2e7


def forecast(
    fit: "Fit",
    steps: int = 20,
    *,
    level: float = 0.9,
    history: Any = None,
    series: Any = None,
    trial: Any = None,
    title: str | None = None,
) -> _style.Figure:
    """The forecast of a few series, with its interval.

    Args:
        fit: a fit with smooth or switching dynamics.
        steps: how many times to forecast.
        level: the probability that the band is meant to cover.
        history: the data, drawn before the forecast, and under it if it runs further. Without
            time labels it is taken to end where the fitted data did or, if longer, to begin
            with it. A fit keeps no data, so by default its fitted values are drawn.
        series: one series or a list of them: a column's label, a cell such as
            `{"lat": 0, "lon": 210}` (the nearest is taken), or an array's index. Among
            several variables, a cell also has a `"variable"`. By default, the four whose forecasts
            are largest in magnitude.
        trial: the trial to draw, if the fit has any. By default the first.
        title: the figure's title.
    """
    number, own, title = one_trial(fit, trial, title)
    if history is not None and own is not fit:
        history = fit._layout.recordings(history)[number]
    fit = own
    # A bare array's results do not say which axis is time; the layout does.
    layout = fit._layout
    middle, lower, upper = (
        match(layout, part)[0]
        for part in (fit.forecast(steps), *fit.forecast_interval(steps, level))
    )
    chosen = _largest(middle, layout) if series is None else _chosen(layout, series)
    future = layout.n_times + np.arange(steps)
    positions, past, past_name = _past(fit, history, chosen, steps)

    figure = _style.new_figure(7.5, 0.7 + max(1.3 * len(chosen), 2), title)
    axes = figure.subplots(len(chosen), sharex=True, squeeze=False)[:, 0]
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
        _style.tidy(ax, _style.plain(_name(layout, which), 50))
    if label := _style.with_units(getattr(layout, "name", None), getattr(layout, "attrs", {})):
        figure.supylabel(_style.plain(label, 60), fontsize=_style.LABEL_SIZE)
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


def _chosen(layout: Layout, series: Any) -> list[int]:
    several = isinstance(series, list | range | np.ndarray | pd.Index)
    keys = list(series) if several else [series]
    if not 1 <= len(keys) <= _MOST_PANELS:
        raise InputError(f"series must name 1 to {_MOST_PANELS} series, not {len(keys)}.")
    numbers = layout.spatial(np.arange(layout.n_series)[:, None])
    found = []
    for key in keys:
        try:
            found.append(int(np.asarray(_select(numbers, key)).item()))
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"series={key!r} does not name exactly one of the fit's {layout.n_series} series, "
                f"which begin with {layout.describe(0)}."
            ) from error
    return found


def _select(numbers: Any, key: Any) -> Any:
    if isinstance(numbers, pd.DataFrame):
        return numbers.index.get_loc(key)
    if is_instance(numbers, "xarray", "Dataset"):
        cell = dict(key) if isinstance(key, Mapping) else {"variable": np.ravel(key)[0]}
        return _select(numbers[cell.pop("variable")], cell)
    if not is_instance(numbers, "xarray", "DataArray"):
        return numbers[key]
    if not isinstance(key, Mapping):
        key = dict(zip(numbers.dims, key if isinstance(key, tuple) else (key,), strict=False))
    several_axes = numbers.ndim > 2
    for dim, label in key.items():
        # The nearest station number is another station, but the nearest cell is the one meant.
        gridded = dim in numbers.indexes and numbers[dim].dtype.kind in (
            "iuf" if several_axes else "f"
        )
        numbers = numbers.sel({dim: label}, method="nearest" if gridded else None)
    return numbers


def _name(layout: Layout, number: int) -> Any:
    if layout.kind == "pandas":
        return layout.spatial(np.empty((layout.n_series, 1))).index[number]
    name = layout.describe(number)
    return name.removeprefix("series (").removesuffix(")") if layout.kind == "xarray" else name


def _past(
    fit: "Fit", history: Any, chosen: list[int], steps: int
) -> tuple[np.ndarray, np.ndarray, str]:
    """The positions (k,), values (len(chosen), k) and name of what leads up to the forecast."""
    layout = fit._layout
    if history is None and layout.n_series * layout.n_times > _MOST_FITTED_VALUES:
        return np.empty(0, int), np.empty((len(chosen), 0)), ""
    values, own = match(layout, fit.fitted() if history is None else history)
    start = layout.offset(own)
    if start is None:
        start = max(layout.n_times - own.n_times, 0)
    positions = start + np.arange(own.n_times)
    shown = (positions >= layout.n_times - max(3 * steps, 40)) & (
        positions < layout.n_times + steps
    )
    return (
        positions[shown],
        _rows(values, chosen)[:, shown],
        "fitted" if history is None else "data",
    )
