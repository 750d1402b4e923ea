"""The overview of a fit: its spatial modes beside its temporal ones."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tvar_jax.plot import _style
from tvar_jax.plot._maps import add_colour_bar, colour_scale, draw_field, hide_inner_labels
from tvar_jax.plot._series import as_table, draw_curves
from tvar_jax.plot._space import split_modes, variables, view_of
from tvar_jax.plot._time import TimeAxis
from tvar_jax.plot._views import Regions

if TYPE_CHECKING:
    from tvar_jax import Fit

_MOST_ROWS, _MOST_MODES, _MOST_VARIABLES, _MOST_TRIALS = 10, 30, 6, 12
_CURVE_WIDTH = 5.0


def modes(
    fit: "Fit",
    *,
    polygons: Regions | None = None,
    outlines: Regions | None = None,
    title: str | None = None,
) -> _style.Figure:
    """Each spatial mode beside its temporal mode: the figure of `fit.plot()`.

    Spatial modes are drawn as by `maps`. Where the temporal modes are only spikes (`fit.spiky`),
    the amplitudes stand in their place. With smooth or switching dynamics both are drawn. At most
    the first 30 modes are shown, with a map for each of six variables and a curve for each of
    twelve trials.

    Args:
        fit: the result of `tv.fit` or `tv.load`.
        polygons: for each series' label, the rings of its region, each (corners, 2).
        outlines: regions of the same form, drawn as lines over the maps.
        title: the figure's title.

    Example:
        >>> import numpy as np, tvar_jax as tv
        >>> data = 5 + np.sin(np.arange(12)[:, None] + np.arange(60) / 4)
        >>> figure = tv.plot.modes(tv.fit(data, rank=3))
    """
    fields = [variables(mode) for mode in split_modes(fit.spatial_modes)[:_MOST_MODES]]
    names = list(fields[0])[:_MOST_VARIABLES]
    views = [[view_of(mode[name], polygons) for name in names] for mode in fields]
    curves, trials = _curves(fit), len(fit.trials)
    notes = [
        title,
        "Amplitudes are shown, since the temporal modes are spikes" if fit.spiky else None,
        f"The first {_MOST_MODES} of {fit.rank} modes" * (fit.rank > _MOST_MODES),
        f"The first {len(names)} of {len(fields[0])} variables" * (len(fields[0]) > len(names)),
        f"A curve for each of the first {min(trials, _MOST_TRIALS)} trials" * (trials > 1),
    ]

    most = max(tables[0].shape[1] for tables in curves.values())
    blocks = -(-most // _MOST_ROWS)
    rows, proportion = -(-len(views) // blocks), max(view.proportion for view in views[0])
    first = views[0][0]
    width = min(3.0 if proportion > 0.33 else 4.2, 2.4 / proportion) if first.coloured else 3.0
    # A tall, narrow map has no room above it for a long title.
    gap = "\n" if width < 2.4 or len(names) > 1 or not _is_centered(fit) else " "
    margin = (0.32 if first.coloured else 0.5) + 0.15 * (bool(first.note) + (gap != " "))
    height = max(rows * (max(width * proportion, 0.9) + margin), 1.1 * most / blocks, 1.8)
    widths = [max(width, 1.0)] * len(names) + [_CURVE_WIDTH / len(curves) ** 0.5] * len(curves)
    figure = _style.new_figure(
        blocks * (sum(widths) + 0.3 + 0.9 * len(names) + 0.5 * len(curves)),
        height + 0.4 + 0.3 * any(notes),
        ". ".join(filter(None, notes)),
    )
    grid = figure.add_gridspec(rows, len(widths) * blocks, width_ratios=widths * blocks)

    for block in range(blocks):
        first_column = block * len(widths)
        spatial = np.array_split(np.arange(len(views)), blocks)[block]
        for row, k in enumerate(spatial):
            scale = colour_scale(views[k])
            for column, (name, view) in enumerate(zip(names, views[k], strict=True)):
                ax = figure.add_subplot(grid[row, first_column + column])
                heading = f"Spatial mode {k + 1}" + f": {_style.plain(name, 20)}" * bool(name)
                heading += f"{gap}({_share(fit, k)})" if column == 0 else gap
                draw_field(ax, view, heading, width, scale, outlines)
                if view.coloured:
                    add_colour_bar(ax, scale)
                    hide_inner_labels(ax, bottom=k == spatial[-1])
        for column, (name, tables) in enumerate(curves.items(), first_column + len(names)):
            chosen = np.array_split(np.arange(tables[0].shape[1]), blocks)[block]
            cells = _cells(grid, column, len(chosen), aligned=len(views) == tables[0].shape[1])
            axes = [figure.add_subplot(cell) for cell in cells]
            _draw_column(axes, tables, chosen, name, ticks=7 if len(curves) == 1 else 5)
    return figure


def _curves(fit: "Fit") -> dict[str, list[pd.DataFrame]]:
    """The columns of curves, by the title of their panels, with a table for each trial."""
    trials, curves = list(fit.trials.values())[:_MOST_TRIALS] or [fit], {}
    # With penalised dynamics X weighs parts of the operator, and no longer follows the maps.
    if fit.spiky or fit.dynamics != "free":
        curves["Amplitude of mode"] = [as_table(each.amplitudes) for each in trials]
    if not fit.spiky:
        curves["Temporal mode"] = [as_table(each.temporal_modes, fit.order) for each in trials]
    return {name: [t.iloc[:, :_MOST_MODES] for t in tables] for name, tables in curves.items()}


def _cells(grid: Any, column: int, count: int, *, aligned: bool) -> list[Any]:
    """Places for curves: row by row beside their maps, or spread evenly if the ranks differ."""
    if aligned or count == 0:
        return [grid[row, column] for row in range(count)]
    return list(grid[:, column].subgridspec(count, 1))


def _draw_column(
    axes: list[Axes], tables: list[pd.DataFrame], chosen: np.ndarray, name: str, ticks: int
) -> None:
    time = TimeAxis(tables[0].index)
    for ax, k in zip(axes, chosen, strict=True):
        for number, table in enumerate(tables):
            draw_curves(ax, table.iloc[:, [k]], time, first_colour=number)
        low, high = ax.get_ylim()
        # A constant operator must look constant, not like its rounding errors magnified.
        if high - low < (least := 0.005 * abs(low + high)):
            ax.set_ylim((low + high - least) / 2, (low + high + least) / 2)
        time.mark(ax, labelled=ax is axes[-1], ticks=ticks)
        _style.tidy(ax, f"{name} {k + 1}")


def _is_centered(fit: "Fit") -> bool:
    return np.array_equal(fit.variance_share, fit.centered_share)


def _share(fit: "Fit", mode: int) -> str:
    """Only a share about the mean is one of the variance."""
    shares = [f"{_percent(fit.variance_share[mode])} of squares"] * (not _is_centered(fit))
    return ", ".join(shares + [f"{_percent(s)} of variance" for s in fit.centered_share[mode:][:1]])


def _percent(share: float) -> str:
    return f"{100 * share:.{3 if share >= 0.01 else 2}g}%" if share >= 1e-6 else "< 0.0001%"
