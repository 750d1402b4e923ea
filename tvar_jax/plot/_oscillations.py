"""Each oscillation's amplitude and phase in space, beside its strength and period in time."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from tvar_jax._support import InputError
from tvar_jax.plot import _style
from tvar_jax.plot._maps import add_colour_bar, colour_scale, draw_field, hide_inner_labels
from tvar_jax.plot._recordings import one_trial
from tvar_jax.plot._series import as_table, draw_curves
from tvar_jax.plot._space import polar_views, split_modes, variables
from tvar_jax.plot._time import TimeAxis
from tvar_jax.plot._views import Regions, View

if TYPE_CHECKING:
    from tvar_jax import Fit

_USUAL_ROWS, _MOST_ROWS, _MOST_VARIABLES = 6, 12, 4
_CURVE_WIDTH = 2.9
_ERRORS = 2  # standard errors on each side of a curve
_BAND_POINTS, _LEAST_MARGIN = 1000, 0.01
_PHASES = (-180, -90, 0, 90, 180)


def oscillations(
    fit: "Fit",
    *,
    which: int | Iterable[int] | None = None,
    polygons: Regions | None = None,
    outlines: Regions | None = None,
    trial: Any = None,
    title: str | None = None,
) -> _style.Figure:
    """A row for each oscillation: its amplitude and phase, and its strength and period in time.

    The strength multiplies the amplitude. The bands are two standard errors on each side. A place
    of greater phase peaks earlier.

    Args:
        fit: a fit with smooth or switching dynamics.
        which: positions in `fit.oscillations()`, from 0. By default the first six.
        polygons: for each series' label, the rings of its region, each (corners, 2).
        outlines: regions of the same form, drawn as lines over the maps.
        trial: the trial whose course in time is drawn, if the fit has any. By default the first.
        title: the figure's title.

    Example:
        >>> import numpy as np, tvar_jax as tv
        >>> data = np.cos(0.3 * np.arange(100) + np.arange(8)[:, None])
        >>> figure = tv.plot.oscillations(tv.fit(data, dynamics="auto"))
    """
    found = fit.oscillations()
    shown = list(range(len(found)))[:_USUAL_ROWS] if which is None else [*found.table(which).index]
    if len(shown) > _MOST_ROWS or (which is not None and not shown):
        raise InputError(f"A figure holds 1 to {_MOST_ROWS} oscillations, not {len(shown)}.")
    if not shown:
        figure = _style.new_figure(5, 1.2, title)
        figure.text(0.5, 0.4, str(found), ha="center", color=_style.GREY)
        return figure
    number, own, title = one_trial(fit, trial, title)
    span, times = fit.layout.spans[number], as_table(own.amplitudes).index
    patterns = [variables(pattern) for pattern in split_modes(found.patterns)]
    names = list(patterns[0])[:_MOST_VARIABLES]
    views = [[polar_views(patterns[j][name], polygons) for name in names] for j in shown]
    first, time, count = views[0][0][0], TimeAxis(times), len(names)
    width = min(3.6 if first.proportion < 0.33 else 2.8, 2.4 / first.proportion)
    width = width if first.coloured else 2.2
    # One series has no pattern to show.
    widths = [max(width, 1.6)] * 2 * (first.values.size * count > 1) + [_CURVE_WIDTH] * 2
    partial = which is None and len(found) > len(shown)
    notes = [title, f"The first {len(shown)} of {len(found)} oscillations" * partial]
    figure = _style.new_figure(
        sum(widths) + 0.72 * len(widths),
        len(shown) * count * (max(width * first.proportion, 0.9) + 0.62) + 0.4 + 0.3 * any(notes),
        ". ".join(filter(None, notes)),
    )
    grid = figure.add_gridspec(len(shown) * count, len(widths), width_ratios=widths)
    for top, j, pairs in zip(range(0, grid.nrows, count), shown, views, strict=True):
        unit, last, axes = _style.plain(found.unit), j == shown[-1], []
        for row, name, pair in zip(
            range(top, top + count * (len(widths) > 2)), names, pairs, strict=False
        ):
            axes += [figure.add_subplot(grid[row, column]) for column in (0, 1)]
            lowest, units = row == grid.nrows - 1, _style.units_of(fit.layout.recording, name)
            _draw_pattern(axes[-2:], name, units, pair, width, outlines, lowest)
        axes += [figure.add_subplot(grid[top : top + count, column]) for column in (-2, -1)]
        _draw_track(
            axes[-2:], found.track(j).iloc[span].set_axis(times), time, found.period[j], unit, last
        )
        name = f"{j}: {found.period[j]:.4g} {unit}, {100 * found.share[j]:.3g}%"
        axes[0].set_title(
            f"{name}\n{axes[0].get_title('left')}", {"size": _style.TITLE_SIZE}, "left"
        )
    return figure


def _draw_pattern(
    axes: Any,
    name: str,
    units: str,
    views: tuple[View, View],
    width: float,
    outlines: Any,
    last: bool,
) -> None:
    amplitude = colour_scale([views[0]], diverging=False)
    amplitude[0].set_clim(vmin=0)
    # Matplotlib's soft wheels pass through the grey of missing values.
    hues = matplotlib.colormaps["hsv"](np.linspace(0, 1, 256))[:, :3]
    wheel = ListedColormap(0.25 + 0.65 * hues).with_extremes(bad=_style.LAND)
    phase = ScalarMappable(Normalize(-180, 180), wheel), "neither"
    of = f" of {_style.plain(name, 20)}" * bool(name)
    draw_field(axes[0], views[0], "Amplitude" + of, width, amplitude, outlines)
    draw_field(axes[1], views[1], f"Phase{of} (°)", width, phase, outlines)
    if views[0].coloured:
        add_colour_bar(axes[0], amplitude, units)
        add_colour_bar(axes[1], phase).set_ticks(_PHASES)
        hide_inner_labels(axes[0], bottom=last)
        hide_inner_labels(axes[1], bottom=last, left=False)


def _draw_track(
    axes: list[Axes], track: pd.DataFrame, time: TimeAxis, period: float, unit: str, last: bool
) -> None:
    times, highest = track.index, []
    for ax, column, name in zip(
        axes, ("amplitude", "period"), ("Strength", f"Period ({unit})"), strict=True
    ):
        values, reach = track[column], _ERRORS * track[f"{column}_error"]
        draw_curves(ax, values.to_frame(0), time)
        rows = np.unique(np.linspace(0, len(times) - 1, _BAND_POINTS).astype(int))
        low, high = (values - reach).to_numpy()[rows], (values + reach).to_numpy()[rows]
        ax.fill_between(
            time.positions(times[rows]),
            low,
            high,
            color=ax.lines[0].get_color(),
            alpha=0.25,
            linewidth=0,
        )
        ax.set_xlim(*time.positions(times[[0, -1]]))
        time.mark(ax, labelled=last, ticks=4)
        _style.tidy(ax, name)
        highest.append(np.nanmax(np.append(values, high), initial=1e-9))
    axes[0].set_ylim(0, 1.1 * highest[0])
    axes[1].axhline(period, color=_style.GREY, linewidth=0.6, linestyle=":")
    # A steady period must look steady, and the doubt at a track's ends must not set the axis.
    low, high = np.nanpercentile(np.concatenate([low, high, [period]]), [1, 99])
    margin = 0.15 * (high - low) + _LEAST_MARGIN * period
    axes[1].set_ylim(max(min(low, period) - margin, 0), max(high, period) + margin)
