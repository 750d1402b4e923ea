"""The data's amplitudes over its regimes."""

from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.lines import Line2D

from tvar_jax.plot import _style
from tvar_jax.plot._recordings import one_trial
from tvar_jax.plot._series import as_table, draw_curves, draw_legend
from tvar_jax.plot._time import TimeAxis

if TYPE_CHECKING:
    from tvar_jax import Fit

_MOST_MODES = 4
_MARKERS = {"level": "s", "patterns": "D", "dynamics": "o", "slope": "^", "noise": "x"}
_NUMBERED = 0.025  # the least share of the record that has room for a number


def regimes(
    fit: "Fit",
    count: int | None = None,
    *,
    threshold: float = 1,
    noise: bool = False,
    trial: Any = None,
    title: str | None = None,
) -> _style.Figure:
    """The amplitudes of the leading modes over the stretches of `fit.regimes()`, coloured by kind.

    The top panel gives the strength of each change, and by its marker what changed. The bottom one
    gives the probability of a change at each time, and a bar for the 90% interval of each.

    Args:
        fit: a fit with smooth or switching dynamics.
        count: how many change points to draw. By default, those that were found.
        threshold: the least strength that counts.
        noise: whether a change in the size of the noise alone counts.
        trial: the trial to draw, if the fit has any. By default the first.
        title: the figure's title.
    """
    found = fit.regimes(count, threshold, noise)
    number, own, title = one_trial(fit, trial, title)
    if fit.layout.has_trials:
        found = found[found["trial"] == fit.layout.label(number)]
    kinds, strength, changed = (found[name].to_numpy() for name in ("kind", "strength", "changed"))
    at = found[["start", "earliest", "latest"]].map(own.layout.position).to_numpy()
    edges, bounds = np.append(at[:, 0], own.layout.n_times), at[1:, 1:]
    chances = np.asarray(own.change_probability(noise))
    table = as_table(own.amplitudes).iloc[:, :_MOST_MODES]
    figure = _style.new_figure(7.5, 2.5 + max(1.05 * table.shape[1], 1.9), title)
    top, *axes, bottom = figure.subplots(2 + table.shape[1], sharex=True)
    time = TimeAxis(table.index)
    places = time.positions(table.index)
    x = places[np.minimum(edges, len(table) - 1)]
    colours = matplotlib.colormaps["Set3"]
    for ax in (top, *axes):
        for start, stop, kind in zip(x, x[1:], kinds, strict=False):
            ax.axvspan(start, stop, color=colours(kind % colours.N), alpha=0.55, linewidth=0)
    for number, ax in enumerate(axes):
        draw_curves(ax, table.iloc[:, [number]], time)
        _style.tidy(ax, f"Amplitude of mode {number + 1}")

    top.vlines(x[1:-1], 0, strength[1:], color=_style.GREY, linewidth=0.8)
    marks: dict[str, Line2D] = {}
    for name, marker in _MARKERS.items():
        if (of := changed == name).any():
            style = {"color": _style.RED, "markersize": 4}
            marks[name] = top.plot(x[:-1][of], strength[of], marker, **style)[0]
    if marks:
        draw_legend(top, list(marks.values()), list(marks))
    place = {"ha": "center", "va": "top", "transform": top.get_xaxis_transform()}
    for i in np.flatnonzero(np.diff(edges) > _NUMBERED * len(table)):
        top.text((x[i] + x[i + 1]) / 2, 0.96, str(kinds[i]), fontsize=_style.TICK_SIZE, **place)
    top.set_ylim(0, 1.3 * np.nanmax([1, *strength]))
    _style.value_ticks(top.yaxis, 3)
    _style.tidy(top, "Kinds, and the strength of each change" if marks else "No change")

    tallest = max(1.15 * chances.max(), 0.1)
    bottom.plot(places, chances, color=_style.GREY, linewidth=0.9)
    for ends in bounds:
        bottom.plot(places[ends], [tallest] * 2, "|-", color=_style.RED, markersize=4)
    bottom.set_ylim(0, 1.1 * tallest)
    _style.value_ticks(bottom.yaxis, 3)
    _style.tidy(
        bottom, "Probability of a change at each time" + ", and 90% intervals" * bool(marks)
    )
    for ax in (top, *axes, bottom):
        time.mark(ax, labelled=ax is bottom)
    return figure
