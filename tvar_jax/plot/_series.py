"""Time series in stacked panels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tvar_jax._support import InputError, is_instance
from tvar_jax.plot import _style
from tvar_jax.plot._time import TimeAxis

_MOST_PANELS = 40


def series(
    panels: Any,
    *,
    label: str = "",
    marks: Sequence[Any] = (),
    title: str | None = None,
    ax: Axes | None = None,
) -> _style.Figure:
    """Time series in stacked panels on one time axis.

    Args:
        panels: a table of times by series, such as `fit.temporal_modes`, with a panel for each
            column; or a mapping from a panel's title to one series, or to a table whose columns
            share that panel. Complex series are drawn as their real and imaginary parts.
        label: the name and unit of the values.
        marks: time labels to mark with a vertical line, such as `fit.change_points()`.
        title: the figure's title.
        ax: where to draw, if there is one panel. By default in a new figure.

    Example:
        >>> import numpy as np, tvar_jax as tv
        >>> figure = tv.plot.series({"sine": np.sin(np.arange(50) / 3)}, marks=[25])
        >>> len(figure.axes)
        1
    """
    if isinstance(panels, Mapping):
        tables = [(name, as_table(values)) for name, values in panels.items()]
    else:
        table = as_table(panels)
        tables = [(name, table.iloc[:, [k]]) for k, name in enumerate(table.columns)]
    if not 1 <= len(tables) <= _MOST_PANELS:
        raise InputError(
            f"A figure holds 1 to {_MOST_PANELS} panels, not {len(tables)}. Select the series to "
            "draw, with time along the first axis."
        )
    figure = _style.figure_for(ax, len(tables), 7.5, 0.7 + max(1.05 * len(tables), 1.9), title)
    axes = [ax] if ax else list(figure.subplots(len(tables), sharex=True, squeeze=False)[:, 0])
    time = TimeAxis(tables[0][1].index)
    for panel, (name, table) in zip(axes, tables, strict=True):
        draw_curves(panel, table, time)
        draw_marks(panel, time.positions(marks))
        time.mark(panel, labelled=panel is axes[-1])
        _style.tidy(panel, _style.plain(name, 90))
    if label:
        (ax.set_ylabel if ax else figure.supylabel)(_style.plain(label), fontsize=_style.LABEL_SIZE)
    return figure


def as_table(values: Any, start: int = 0) -> pd.DataFrame:
    """One or several series, time first, as a table. Unlabelled times count from `start`."""
    if np.ndim(values) not in (1, 2) or np.size(values) == 0:
        raise InputError(f"Expected one series, or times by series, not shape {np.shape(values)}.")
    if isinstance(values, pd.Series):
        return values.to_frame("" if values.name is None else values.name)
    if isinstance(values, pd.DataFrame):
        return values
    matrix = np.asarray(values).reshape(len(values), -1)
    times = pd.RangeIndex(start, start + len(matrix))
    names = [f"series {k + 1}" for k in range(matrix.shape[1])]
    if is_instance(values, "xarray", "DataArray"):
        time, *other = values.dims
        if time in values.indexes:
            times = values.indexes[time].rename(_style.with_units(time, values[time].attrs))
        if other:
            names = [f"{other[0]} {name}" for name in values[other[0]].to_numpy()]
        else:
            names = [_style.with_units(values.name, values.attrs)]
    return pd.DataFrame(matrix, index=times, columns=names)


def draw_curves(ax: Axes, table: pd.DataFrame, time: TimeAxis, first_colour: int = 0) -> None:
    """Draw each column of a table, with a legend if there are a few."""
    curves = []
    for name, column in table.items():
        if column.dtype.kind == "c":
            prefix = f"{name}, " if table.shape[1] > 1 else ""
            values = column.to_numpy()
            curves += [(f"{prefix}real", values.real), (f"{prefix}imaginary", values.imag)]
        else:
            curves.append((name, column.to_numpy(float, na_value=np.nan)))
    x = time.positions(table.index)
    width = min(_line_width(values) for _, values in curves)
    colours = _style.LINE_COLOURS
    lines = [
        ax.plot(x, values, color=colours[k % len(colours)], linewidth=width)[0]
        for k, (_, values) in enumerate(curves, first_colour)
    ]
    if 1 < len(curves) <= len(colours):
        draw_legend(ax, lines, [_style.plain(name, 28) for name, _ in curves])
    ax.margins(x=0, y=0.08)
    _style.value_ticks(ax.yaxis)


def _line_width(values: np.ndarray) -> float:
    """Thinner the more often a curve crosses its panel, so that it does not become a block."""
    values = values[np.isfinite(values)]
    span = np.ptp(values) if len(values) else 0
    crossings = np.abs(np.diff(values)).sum() / span if span else 0
    return float(np.interp(np.log10(1 + crossings), [1.2, 2.6], [1.2, 0.35]))


def draw_legend(ax: Axes, handles: list[Any], names: list[str]) -> None:
    """A legend in the title's row, where it covers no data."""
    ax.legend(
        handles,
        names,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=len(names),
        fontsize=_style.TICK_SIZE,
        frameon=False,
        borderaxespad=0,
        borderpad=0.2,
        columnspacing=1,
        handlelength=1.5,
    )


def draw_marks(ax: Axes, positions: np.ndarray) -> list[Any]:
    """Dashed vertical lines."""
    return [ax.axvline(x, color=_style.RED, linewidth=0.8, linestyle="--") for x in positions]
