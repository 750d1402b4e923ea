"""The eigenvalues of A_t against time."""

from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from tvar_jax.plot import _style
from tvar_jax.plot._recordings import one_trial
from tvar_jax.plot._series import as_table, draw_legend, draw_marks
from tvar_jax.plot._time import TimeAxis

if TYPE_CHECKING:
    from tvar_jax import Fit

_MOST_EIGENVALUES = 12
# Weaker eigenvalues die within a step or two, and their growth rates would set the axis.
_WEAKEST = 0.2


def spectrum(fit: "Fit", *, trial: Any = None, title: str | None = None) -> _style.Figure:
    """The period and growth rate of A_t's eigenvalues against time, with the change points.

    At each time up to 12 eigenvalues are shown: the largest, down to a fifth of the first's
    modulus. Darker dots persist longer. An eigenvalue that does not oscillate has no period.

    Args:
        fit: a fit with smooth or switching dynamics.
        trial: the trial to draw, if the fit has any. By default the first.
        title: the figure's title.
    """
    _, fit, title = one_trial(fit, trial, title)
    result = fit.spectrum()
    table = as_table(result.eigenvalues, start=fit.order)
    eigenvalues, period, growth = (
        np.asarray(part)[:, :_MOST_EIGENVALUES] for part in (table, result.period, result.growth)
    )
    modulus = np.abs(eigenvalues)
    strong = (modulus > _WEAKEST * modulus[:, :1]) & np.isfinite(growth)
    oscillating = strong & np.isfinite(period)

    figure = _style.new_figure(7.5, 4.6, title)
    upper, lower = figure.subplots(2, sharex=True)
    time = TimeAxis(table.index)
    x = np.broadcast_to(time.positions(table.index)[:, None], modulus.shape)
    colours = ListedColormap(matplotlib.colormaps["viridis_r"](np.linspace(0.05, 1, 128)))
    scale = ScalarMappable(Normalize(0, max(modulus.max(), 1)), colours)
    size = float(np.clip(1500 / len(x), 1.5, 14))
    changes = time.positions(fit.change_points())
    for ax, values, shown in ((upper, period, oscillating), (lower, growth, strong)):
        # The strongest are drawn last, on top.
        order = np.argsort(modulus[shown])
        dots = (part[shown][order] for part in (x, values))
        colour = scale.to_rgba(modulus[shown][order])
        ax.scatter(*dots, size, colour, linewidths=0, rasterized=True)
        lines = draw_marks(ax, changes)
        ax.margins(x=0.005, y=0.1)
        time.mark(ax, labelled=ax is lower)

    _period_ticks(upper, period[oscillating], len(x) * period[oscillating].min(initial=np.inf))
    lower.axhline(0, color="black", linewidth=0.6, zorder=0)
    _style.value_ticks(lower.yaxis)
    upper.set_ylabel(_style.plain(result.unit))
    lower.set_ylabel(f"per {_style.plain(result.unit).removesuffix('s')}")
    _style.tidy(upper, "Period")
    _style.tidy(lower, "Growth rate")
    figure.align_ylabels()
    if lines:
        draw_legend(upper, lines[:1], ["change point"])
    _style.colour_bar(scale, "modulus of the eigenvalue", ax=[upper, lower], aspect=35, pad=0.02)
    return figure


def _period_ticks(ax: Axes, periods: np.ndarray, longest: float) -> None:
    if len(periods) == 0:
        ax.set_yticks([])
        ax.text(0.5, 0.5, "no oscillation", ha="center", transform=ax.transAxes, color=_style.GREY)
    elif periods.max() < 6 * periods.min():
        ax.set_ylim(0, 1.15 * periods.max())
        _style.value_ticks(ax.yaxis, 5)
    else:
        # The period runs to infinity wherever a pair of eigenvalues turns real.
        top = min(periods.max(), longest)
        ax.set_yscale("log")
        ax.set_ylim(periods.min() / 1.2, top * 1.2)
        ax.yaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if top < 400 * periods.min() else (1,))
        )
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
