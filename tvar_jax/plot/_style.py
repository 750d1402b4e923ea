"""The look of all figures, set on each one so that matplotlib's own settings stay the user's."""

import io
import textwrap
from typing import Any

import matplotlib.figure
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from tvar_jax._support import InputError

TITLE_SIZE, LABEL_SIZE, TICK_SIZE = 9.5, 8.5, 7.5
BLUE, RED, GREY, LAND = "#2166ac", "#b2182b", "#555555", "#bdbdbd"
LINE_COLOURS = (BLUE, "#e08214", "#1b7837", "#762a83", RED, GREY)


class Figure(matplotlib.figure.Figure):
    """A figure that can show itself although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window, as `pyplot.show` does for its own."""
        import matplotlib.pyplot as plt

        self.set_dpi(100)
        window = plt.figure(figsize=tuple(self.get_size_inches()), dpi=100)
        window.canvas.figure = self
        self.set_canvas(window.canvas)
        plt.show()


def new_figure(width: float, height: float, title: str | None = None) -> Figure:
    """An empty figure, sized in inches."""
    figure = Figure(figsize=(width, height), dpi=150, layout=ConstrainedLayoutEngine(w_pad=0.07))
    if title:
        figure.suptitle(plain(title), fontsize=TITLE_SIZE + 1.5, wrap=True)
    return figure


def figure_for(ax: Axes | None, panels: int, width: float, height: float, title: str | None) -> Any:
    """A new figure, or that of the caller's `ax`, which can be only one of the `panels`."""
    if ax is not None and panels > 1:
        raise InputError(f"ax= holds one panel, and this figure has {panels}. Choose one to draw.")
    return new_figure(width, height, title) if ax is None else ax.figure


def units_of(layout: Any, variable: str = "") -> str:
    """The unit of the data, or of one of its variables."""
    parts = {str(name): part for name, part in getattr(layout, "parts", {}).items()}
    return str(getattr(parts.get(variable, layout), "attrs", {}).get("units", ""))


def plain(label: Any, longest: int | None = None) -> str:
    """A user's label as one line of literal text, which matplotlib will not parse as a formula."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    text = " ".join(text.split())
    if longest and len(text) > longest:
        # Labels that share a long prefix often differ only at the end.
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def with_units(name: Any, attrs: dict[Any, Any]) -> str:
    """A name such as "depth (m)", from the attributes of an xarray variable."""
    name, units = attrs.get("long_name", name), attrs.get("units")
    return f"{name} ({units})" if name and units else str(name or units or "")


def tidy(ax: Axes, title: str, *, frame: bool = False) -> None:
    """Give a panel its title, which must be plain already, and the common type and lines."""
    ax.set_title(title, fontsize=TITLE_SIZE, loc="left", pad=4)
    ax.tick_params(which="both", labelsize=TICK_SIZE, width=0.6, length=2.5, pad=2)
    ax.spines[:].set_linewidth(0.6)
    ax.spines[["top", "right"]].set_visible(frame)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(LABEL_SIZE)
        axis.get_offset_text().set_fontsize(TICK_SIZE)


def value_ticks(axis: Any, bins: int = 4) -> None:
    """A few ticks that each state their whole value: an offset would collide with the title."""
    axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
    axis.set_major_formatter(_WholeValues(useOffset=False))


class _WholeValues(ScalarFormatter):
    def format_ticks(self, values: Any) -> list[str]:
        labels = super().format_ticks(values)
        if not super().get_offset():
            return labels
        step = abs(values[-1] - values[0]) / len(values)
        return [
            self.fix_minus(f"{x:.12g}".replace("e+0", "e")) if abs(x) > step / 1e6 else "0"
            for x in values
        ]

    def get_offset(self) -> str:
        return ""


def colour_bar(
    mappable: ScalarMappable, label: str, extend: str = "neither", **place: Any
) -> Colorbar:
    """A colour bar, placed by the arguments of `Figure.colorbar`."""
    figure = (place.get("cax") or place["ax"][0]).figure
    bar = figure.colorbar(mappable, extend=extend, **place)
    bar.set_label(textwrap.fill(plain(label), 26), fontsize=LABEL_SIZE)
    bar.ax.tick_params(labelsize=TICK_SIZE, width=0.6, length=2.5, pad=2)
    bar.outline.set_linewidth(0.6)
    value_ticks(bar.ax.yaxis)
    return bar
