"""What the operator says: a coefficient, a response, and who drives whom."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from tvar_jax._support import InputError
from tvar_jax.plot import _style
from tvar_jax.plot._forecast import chosen_series, series_name
from tvar_jax.plot._maps import maps
from tvar_jax.plot._recordings import one_trial
from tvar_jax.plot._series import draw_curves, draw_legend
from tvar_jax.plot._time import TimeAxis

if TYPE_CHECKING:
    from tvar_jax import Fit
    from tvar_jax._labels import Layout

_USUAL_PANELS = 6
_MOST_WRITTEN, _MOST_NAMED = 12, 40  # series: whose shares are written in, and whose names fit


def _panel(ax: Axes | None, width: float, height: float, title: str | None) -> Axes:
    return _style.new_figure(width, height, title).subplots() if ax is None else ax


def _name(fit: Fit, key: Any) -> Any:
    """That of a series or an input."""
    layout, N = fit.layout, fit.layout.n_series
    try:
        return series_name(layout, layout.find(key))
    except InputError:
        if str(key) in fit.input_names:
            return key
        return series_name(layout, key % N) if key < N else fit.input_names[key - N]


def _draw_band(ax: Axes, x: np.ndarray, parts: Any, level: float | None) -> None:
    """The estimate and its two ends, with a legend if the ``level`` is given."""
    estimate, lower, upper = parts
    ax.axhline(0, color=_style.GREY, linewidth=0.6)
    band = ax.fill_between(x, lower, upper, color=_style.BLUE, alpha=0.2, linewidth=0)
    (line,) = ax.plot(
        x, estimate, ".-" if len(x) <= 30 else "-", color=_style.BLUE, linewidth=1.2, markersize=4
    )
    if level:
        draw_legend(ax, [line, band], ["estimate", f"{100 * level:g}% interval"])
    ax.margins(x=0.01)
    _style.value_ticks(ax.yaxis)


def _of_trial(fit: Fit, table: Any, number: int) -> Any:
    """The rows of one trial, on its own times."""
    return table.xs(fit.layout.label(number)) if fit.layout.has_trials else table


def coefficient(
    fit: Fit,
    source: Any = None,
    target: Any = None,
    lag: int = 1,
    *,
    level: float = 0.9,
    trial: Any = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Any:
    """`fit.coefficient` over time with its band, in a figure of its own or on `ax`."""
    if source is None or target is None:
        raise InputError(
            "A coefficient links two series. Give source= (--source) and target= (--target)."
        )
    number, _, title = one_trial(fit, trial, title)
    table = _of_trial(fit, fit.coefficient(source, target, lag, level), number)
    ax, time = _panel(ax, 7.5, 2.8, title), TimeAxis(table.index)
    _draw_band(ax, time.positions(table.index), table.to_numpy().T, level)
    time.mark(ax)
    _style.tidy(
        ax, _style.plain(f"Effect of {_name(fit, source)} on {_name(fit, target)} at lag {lag}", 70)
    )
    return ax.figure


def connectedness(
    fit: Fit,
    steps: int = 10,
    *,
    trial: Any = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Any:
    """`fit.connectedness` over time, in a figure of its own or on `ax`."""
    number, _, title = one_trial(fit, trial, title)
    shares = _of_trial(fit, fit.connectedness(steps), number)
    ax, time = _panel(ax, 7.5, 2.8, title), TimeAxis(shares.index)
    draw_curves(ax, shares.to_frame(), time)
    ax.set_ylim(0, 1.08 * shares.max() or 1)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    time.mark(ax)
    _style.tidy(ax, f"Share of the {steps}-step forecast error that comes from other series")
    return ax.figure


def influence(
    fit: Fit, steps: int = 10, *, at: Any = None, title: str | None = None, ax: Axes | None = None
) -> Any:
    """`fit.influence` as a grid of targets by sources, in a figure of its own or on `ax`.

    The colours span the shares from other series, so a series' own is grey.
    """
    table = 100 * fit.influence(steps, at)
    n, side = len(table), float(np.clip(2.6 + 0.3 * len(table), 3.6, 7))
    ax, others = (
        _panel(ax, side + 1.2, side, title),
        np.ma.masked_array(table, np.eye(n, dtype=bool)),
    )
    most = float(others.filled(0).max()) or 1
    ax.set_facecolor("#e8e8e8")
    image = ax.imshow(others, cmap="Blues", vmin=0, vmax=most, interpolation="nearest")
    _style.colour_bar(image, "share (%)", ax=[ax], shrink=0.8)
    for (i, j), share in np.ndenumerate(table) if n <= _MOST_WRITTEN else ():
        colour = "white" if i != j and share > 0.6 * most else "black"
        ax.text(
            j, i, f"{share:.1f}", ha="center", va="center", fontsize=_style.TICK_SIZE, color=colour
        )
    places = np.arange(0, n, -(-n // _MOST_NAMED))
    names = [_style.plain(label, 24) for label in table.index[places]]
    ax.set_xticks(places, names, rotation=90 if sum(map(len, names)) > 36 else 0)
    ax.set_yticks(places, names)
    ax.set(xlabel="source", ylabel="target")
    _style.tidy(ax, f"Shares of the {steps}-step forecast error", frame=True)
    return ax.figure


def _fields(layout: Layout, estimate: np.ndarray) -> dict[str, Any]:
    """Maps of (n_series, k) at a few steps, closer together at first."""
    last, found = estimate.shape[1] - 1, {}
    steps = np.unique(
        np.append(0, np.geomspace(1, max(last, 1), _USUAL_PANELS - 1).round().clip(0, last))
    )
    for step in steps.astype(int).tolist():
        field = layout.spatial(estimate[:, [step]])
        for name, part in field.items() if layout.variables else [("", field)]:
            if layout.kind != "array":
                part = part.assign_attrs(units=_style.units_of(layout, str(name)))
            found[f"{name} after {step} step{'s' * (step != 1)}".strip()] = part[..., 0]
    return found


def response(
    fit: Fit,
    source: Any = None,
    steps: int = 20,
    *,
    at: Any = None,
    level: float = 0.9,
    orthogonal: bool = False,
    series: Any = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> _style.Figure:
    """`fit.response`: on a grid a series of maps, and otherwise a few series with their bands.

    `series` is as in `forecast`, and asks for curves on a grid too. By default they are the six
    that respond most. One of them can be drawn on `ax`.
    """
    if source is None:
        raise InputError("A response follows a shock to one series. Name it in source= (--source).")
    layout, found = fit.layout.recording, fit.response(source, steps, at, level, orthogonal)
    parts = np.stack([fit.align(part)[0].reshape(layout.n_series, -1) for part in found])
    title = title or f"Response to one standard deviation of {_name(fit, source)}"
    grids = [getattr(layout, "parts", {}).get(name, layout) for name in layout.variables or [None]]
    if series is None and all(len(each.space_shape) == 2 for each in grids):
        units = _style.with_units(None, getattr(layout, "attrs", {})) * (not layout.variables)
        fields = _fields(layout, parts[0])
        return maps(fields, label=units, shared_scale=len(grids) == 1, title=title, ax=ax)

    sizes = pd.Series(np.abs(parts[0]).max(axis=1)).dropna()
    chosen = (
        sorted(sizes.nlargest(_USUAL_PANELS).index)
        if series is None
        else chosen_series(layout, series)
    )
    columns = min(len(chosen), 2)
    rows = -(-len(chosen) // columns)
    figure = _style.figure_for(ax, len(chosen), 7.5, 0.8 + 1.7 * rows, title)
    axes = [ax] if ax else [figure.add_subplot(rows, columns, k + 1) for k in range(len(chosen))]
    for place, (ax, number) in enumerate(zip(axes, chosen, strict=True)):
        _draw_band(
            ax, np.arange(steps + 1), parts[:, number], level if place == columns - 1 else None
        )
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.set_xlabel("steps after the shock" * (place >= len(chosen) - columns))
        _style.tidy(ax, _style.plain(series_name(layout, number), 24))
    return figure
