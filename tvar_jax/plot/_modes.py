"""The overview of a fit: its spatial modes beside its temporal ones."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tvar_jax.plot import _style
from tvar_jax.plot._maps import add_colour_bar, colour_scale, draw_field, hide_inner_labels
from tvar_jax.plot._series import as_table, draw_curves
from tvar_jax.plot._space import split_modes, view_of
from tvar_jax.plot._time import TimeAxis
from tvar_jax.plot._views import Regions

if TYPE_CHECKING:
    from tvar_jax import Fit

_MOST_ROWS, _MOST_MODES = 10, 30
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
    the first 30 modes are shown.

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
    views = [view_of(mode, polygons) for mode in split_modes(fit.spatial_modes)[:_MOST_MODES]]
    curves = _curves(fit)
    notes = [
        title,
        "Amplitudes are shown, since the temporal modes are spikes" if fit.spiky else None,
        f"The first {_MOST_MODES} of {fit.rank} modes" if fit.rank > _MOST_MODES else None,
    ]

    most = max(table.shape[1] for table in curves.values())
    blocks = -(-most // _MOST_ROWS)
    rows, proportion = -(-len(views) // blocks), views[0].proportion
    width = min(3.0 if proportion > 0.33 else 4.2, 2.4 / proportion) if views[0].coloured else 3.0
    # A tall, narrow map has no room above it for a long title.
    gap = "\n" if width < 2.4 else " "
    margin = (0.32 if views[0].coloured else 0.5) + 0.15 * (bool(views[0].note) + (gap != " "))
    height = max(rows * (max(width * proportion, 0.9) + margin), 1.1 * most / blocks, 1.8)
    widths = [max(width, 1.0)] + [_CURVE_WIDTH / len(curves) ** 0.5] * len(curves)
    figure = _style.new_figure(
        blocks * (sum(widths) + 1.2 + 0.5 * len(curves)),
        height + 0.4 + 0.3 * any(notes),
        ". ".join(filter(None, notes)),
    )
    grid = figure.add_gridspec(rows, len(widths) * blocks, width_ratios=widths * blocks)

    for block in range(blocks):
        first_column = block * len(widths)
        spatial = np.array_split(np.arange(len(views)), blocks)[block]
        for row, k in enumerate(spatial):
            ax, scale = figure.add_subplot(grid[row, first_column]), colour_scale([views[k]])
            name = f"Spatial mode {k + 1}{gap}({_percent(fit.variance_share[k])})"
            draw_field(ax, views[k], name, width, scale, outlines)
            if views[k].coloured:
                add_colour_bar(ax, scale)
                hide_inner_labels(ax, bottom=k == spatial[-1])
        for column, (name, table) in enumerate(curves.items(), first_column + 1):
            chosen = np.array_split(np.arange(table.shape[1]), blocks)[block]
            cells = _cells(grid, column, len(chosen), aligned=len(views) == table.shape[1])
            axes = [figure.add_subplot(cell) for cell in cells]
            _draw_column(axes, table, chosen, name, ticks=7 if len(curves) == 1 else 5)
    return figure


def _curves(fit: "Fit") -> dict[str, pd.DataFrame]:
    """The columns of curves, by the title of their panels."""
    curves = {}
    # With penalised dynamics X weighs parts of the operator, and no longer follows the maps.
    if fit.spiky or fit.dynamics != "free":
        curves["Amplitude of mode"] = as_table(fit.amplitudes)
    if not fit.spiky:
        curves["Temporal mode"] = as_table(fit.temporal_modes, start=fit.order)
    return {name: table.iloc[:, :_MOST_MODES] for name, table in curves.items()}


def _cells(grid: Any, column: int, count: int, *, aligned: bool) -> list[Any]:
    """Places for curves: row by row beside their maps, or spread evenly if the ranks differ."""
    if aligned or count == 0:
        return [grid[row, column] for row in range(count)]
    return list(grid[:, column].subgridspec(count, 1))


def _draw_column(
    axes: list[Axes], curves: pd.DataFrame, chosen: np.ndarray, name: str, ticks: int
) -> None:
    time = TimeAxis(curves.index)
    for ax, k in zip(axes, chosen, strict=True):
        draw_curves(ax, curves.iloc[:, [k]], time)
        low, high = ax.get_ylim()
        # A constant operator must look constant, not like its rounding errors magnified.
        if high - low < (least := 0.005 * abs(low + high)):
            ax.set_ylim((low + high - least) / 2, (low + high + least) / 2)
        time.mark(ax, labelled=ax is axes[-1], ticks=ticks)
        _style.tidy(ax, f"{name} {k + 1}")


def _percent(share: float) -> str:
    if not np.isfinite(share):
        return "no variance"
    digits = 3 if share >= 0.01 else 2
    return f"{100 * share:.{digits}g}% of variance" if share >= 1e-6 else "< 0.0001% of variance"
