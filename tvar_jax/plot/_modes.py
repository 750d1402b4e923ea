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
    the amplitudes stand in their place. At most the first 30 modes are shown.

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
    if fit.spiky:
        curve_name, curves = "Amplitude of mode", as_table(fit.amplitudes)
    else:
        curve_name, curves = "Temporal mode", as_table(fit.temporal_modes, start=fit.order)
    curves = curves.iloc[:, :_MOST_MODES]
    notes = [
        title,
        "Amplitudes are shown, since the temporal modes are spikes" if fit.spiky else None,
        f"The first {_MOST_MODES} of {fit.rank} modes" if fit.rank > _MOST_MODES else None,
    ]

    blocks = -(-max(len(views), curves.shape[1]) // _MOST_ROWS)
    spatial_blocks = np.array_split(np.arange(len(views)), blocks)
    temporal_blocks = np.array_split(np.arange(curves.shape[1]), blocks)
    proportion, rows = views[0].proportion, len(spatial_blocks[0])
    width = min(3.0, 2.4 / proportion) if views[0].coloured else 3.0
    row_height = max(width * proportion, 0.9) + (0.32 if views[0].coloured else 0.5)
    height = max(rows * (row_height + 0.15 * bool(views[0].note)), 1.1 * len(temporal_blocks[0]))
    figure = _style.new_figure(
        blocks * (width + _CURVE_WIDTH + 1.7),
        height + 0.4 + 0.3 * any(notes),
        ". ".join(filter(None, notes)),
    )
    grid = figure.add_gridspec(rows, 2 * blocks, width_ratios=[width, _CURVE_WIDTH] * blocks)

    for block, (spatial, temporal) in enumerate(zip(spatial_blocks, temporal_blocks, strict=True)):
        for row, k in enumerate(spatial):
            ax, scale = figure.add_subplot(grid[row, 2 * block]), colour_scale([views[k]])
            name = f"Spatial mode {k + 1} ({_percent(fit.variance_share[k])})"
            draw_field(ax, views[k], name, width, scale, outlines)
            if views[k].coloured:
                add_colour_bar(ax, scale)
                hide_inner_labels(ax, bottom=k == spatial[-1])
        cells = _cells(grid, 2 * block + 1, len(temporal), aligned=len(views) == curves.shape[1])
        _draw_temporal([figure.add_subplot(cell) for cell in cells], curves, temporal, curve_name)
    return figure


def _cells(grid: Any, column: int, count: int, *, aligned: bool) -> list[Any]:
    """Places for curves: row by row beside their maps, or spread evenly if the ranks differ."""
    if aligned or count == 0:
        return [grid[row, column] for row in range(count)]
    return list(grid[:, column].subgridspec(count, 1))


def _draw_temporal(axes: list[Axes], curves: pd.DataFrame, chosen: np.ndarray, name: str) -> None:
    time = TimeAxis(curves.index)
    for ax, k in zip(axes, chosen, strict=True):
        draw_curves(ax, curves.iloc[:, [k]], time)
        time.mark(ax, labelled=ax is axes[-1], ticks=7)
        _style.tidy(ax, f"{name} {k + 1}")


def _percent(share: float) -> str:
    if not np.isfinite(share):
        return "no variance"
    return f"{100 * share:.3g}% of variance" if share >= 1e-4 else "< 0.01% of variance"
