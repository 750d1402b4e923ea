"""Fields in panels, with their colour scales."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from tvar_jax._support import InputError
from tvar_jax.plot import _style
from tvar_jax.plot._space import rings_of, split_modes, variables, view_of
from tvar_jax.plot._views import Map, Regions, View

_MOST_PANELS = 40
# A few extreme cells, such as those on a wall, would otherwise wash out the rest of a map.
_SATURATED_PERCENT, _FEWEST_TO_SATURATE = 1.0, 500


def maps(
    fields: Any,
    *,
    polygons: Regions | None = None,
    outlines: Regions | None = None,
    label: str = "",
    diverging: bool = True,
    shared_scale: bool = False,
    columns: int | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> _style.Figure:
    """A panel for each field, drawn as its shape and labels suggest.

    Two axes make a grid, series with longitudes and latitudes make points, and `polygons` make
    filled regions. Other series become labelled bars, or a curve along an ordered axis.

    Args:
        fields: one field (an array, Series or DataArray); a mapping from titles to fields; or
            labelled modes, such as `fit.spatial_modes` of pandas or xarray data.
        polygons: for each series' label, the rings of its region, each (corners, 2).
        outlines: regions of the same form, drawn as lines over a map.
        label: the name and unit of the values. By default each field's own.
        diverging: centre the colour scale on zero. Pass False for a field such as a mean.
        shared_scale: use one colour scale for all panels.
        columns: the number of panels in a row.
        title: the figure's title.
        ax: where to draw, if there is one field. By default in a new figure.

    Example:
        >>> import numpy as np, tvar_jax as tv
        >>> ramp = np.add.outer(np.arange(20), np.arange(30))
        >>> figure = tv.plot.maps({"ramp": ramp, "centred": ramp - 24}, shared_scale=True)
    """
    named = _named(fields)
    if not 1 <= len(named) <= _MOST_PANELS:
        raise InputError(f"A figure holds 1 to {_MOST_PANELS} panels, not {len(named)}.")
    if columns is not None and columns < 1:
        raise InputError(f"columns must be at least 1, not {columns}.")
    views = [view_of(field, polygons) for _, field in named]
    proportion = max(view.proportion for view in views)
    columns = min(columns or (6 if proportion > 1.3 else 2 + (len(views) > 8)), len(views))
    rows = -(-len(views) // columns)
    width = min(6 if columns == 1 else 3.6, (4.5 if len(views) == 1 else 3.4) / proportion)
    beside = (-0.15 if polygons else 0.45) + (0 if shared_scale else 0.75)
    figure = _style.figure_for(
        ax,
        len(views),
        max(columns * (width + beside) + 0.9 * shared_scale + 0.1, 3),
        rows * (width * proportion + 0.35) + 0.35 + 0.3 * bool(title),
        title,
    )
    labels = [label or _style.with_units(None, getattr(field, "attrs", {})) for _, field in named]
    coloured = [view for view in views if view.coloured]
    common = colour_scale(coloured, diverging) if shared_scale and coloured else None
    axes = [ax] if ax else [figure.add_subplot(rows, columns, k + 1) for k in range(len(views))]
    for k, (ax, (name, _), view) in enumerate(zip(axes, named, views, strict=True)):
        scale = common or colour_scale([view], diverging)
        draw_field(ax, view, _style.plain(name, 70), width, scale, outlines)
        if view.coloured:
            hide_inner_labels(ax, bottom=k + columns >= len(views), left=k % columns == 0)
            if not common:
                add_colour_bar(ax, scale, labels[k])
    if common:
        bar_shape = {"shrink": min(1, 3 / (rows * width * proportion)), "aspect": 25, "pad": 0.015}
        _style.colour_bar(common[0], labels[0], common[1], ax=axes, **bar_shape)
    return figure


def _named(fields: Any) -> list[tuple[Any, Any]]:
    if hasattr(fields, "data_vars") and "mode" in fields.dims:
        modes = zip(fields["mode"].to_numpy(), split_modes(fields), strict=True)
        return [
            (f"{name}, mode {k}", part)
            for k, mode in modes
            for name, part in variables(mode).items()
        ]
    if isinstance(fields, Mapping | pd.DataFrame):
        return list(fields.items())
    if "mode" in getattr(fields, "dims", ()):
        names = [f"Mode {mode}" for mode in fields["mode"].to_numpy()]
        return list(zip(names, split_modes(fields.transpose(..., "mode")), strict=True))
    return [("", fields)]


def colour_scale(views: list[View], diverging: bool = True) -> tuple[ScalarMappable, str]:
    """The colours for these views, and at which ends values lie beyond them."""
    values = np.concatenate([view.values.ravel() for view in views])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if diverging:
        high = np.abs(values).max()
        if values.size >= _FEWEST_TO_SATURATE:
            typical = np.percentile(np.abs(values), 100 - _SATURATED_PERCENT)
            # Where almost every cell is near zero, the few that are not are the pattern.
            high = min(high, 1.25 * typical) if typical > high / 50 else high
        low, high = -(high or 1), high or 1
    else:
        low, high = values.min(), values.max()
    # An odd number of colours gives zero one of its own, so that rounding noise does not show.
    colours = matplotlib.colormaps["RdBu_r" if diverging else "viridis"].resampled(255)
    colours = colours.with_extremes(bad=_style.LAND)
    beyond = ("neither", "min", "max", "both")[(values.min() < low) + 2 * (values.max() > high)]
    return ScalarMappable(Normalize(low, high), colours), beyond


def draw_field(
    ax: Axes,
    view: View,
    title: str,
    width: float,
    scale: tuple[ScalarMappable, str],
    outlines: Regions | None,
) -> None:
    """Draw a view in a panel of about `width` inches. The title must be plain already."""
    if isinstance(view, Map):
        view.draw(ax, width, norm=scale[0].norm, cmap=scale[0].cmap)
        if outlines:
            _draw_outlines(ax, view, outlines)
    else:
        view.draw(ax, width)
    _style.tidy(
        ax, "\n".join(filter(None, [title, _style.plain(view.note, 48)])), frame=view.coloured
    )


def _draw_outlines(ax: Axes, view: Map, outlines: Regions) -> None:
    rings = [ring for region in outlines.values() for ring in rings_of(region)]
    if view.x.degrees:
        # Outlines run from −180° to 180°, while the map may run from 0° to 360°.
        middle = np.nanmin(view.x.positions) + view.x.span / 2
        turns = [np.round((middle - ring[:, 0].mean()) / 360) for ring in rings]
        rings = [ring + np.array([360 * n, 0]) for ring, n in zip(rings, turns, strict=True)]
    ax.add_collection(LineCollection(rings, colors="#222222", linewidths=0.4), autolim=False)


def add_colour_bar(ax: Axes, scale: tuple[ScalarMappable, str], label: str = "") -> Colorbar:
    """A colour bar beside a map, which follows the size at which the map is drawn."""
    edge = ScaledTranslation(1, 0, ax.transAxes)  # type: ignore[arg-type]
    inches_from_edge = ax.figure.dpi_scale_trans + edge
    place = blended_transform_factory(inches_from_edge, ax.transAxes)
    # A map without a frame has no edge to line up with, and a shorter bar leaves it more air.
    bar = ax.inset_axes((0.06, 0, 0.09, 1) if ax.axison else (0, 0.05, 0.09, 0.45), transform=place)
    return _style.colour_bar(scale[0], label, scale[1], cax=bar)


def hide_inner_labels(ax: Axes, *, bottom: bool, left: bool = True) -> None:
    """Keep a map's tick and axis labels only on the given sides."""
    ax.tick_params(labelbottom=bottom, labelleft=left)
    ax.xaxis.label.set_visible(bottom)
    ax.yaxis.label.set_visible(left)
