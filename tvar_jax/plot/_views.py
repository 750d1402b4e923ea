"""The ways to draw a value for each series: a grid, a mesh, points, polygons, bars or a curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tvar_jax.plot import _style

Regions = Mapping[Any, Sequence[np.ndarray]]
"""For each region, its rings, each of shape (corners, 2)."""

_MOST_BARS, _LARGEST_BARS = 20, 10
_MOST_ELONGATED = 8
_PIXELS = 150  # to an inch
_NEIGHBOURS = 12


@dataclass(frozen=True)
class Axis:
    """One direction of a panel. `labels` name its positions where those are not quantities."""

    positions: np.ndarray
    name: str = ""
    labels: Sequence[Any] | None = None
    degrees: str = ""  # "EW" for a longitude, "NS" for a latitude

    @property
    def span(self) -> float:
        """From the least position to the greatest."""
        return float(np.nanmax(self.positions) - np.nanmin(self.positions))

    def mark(self, axis: Any, inches: float) -> None:
        """Put on a matplotlib axis as many ticks as its length has room for."""
        bins = int(np.clip(inches / (0.55 if axis.axis_name == "x" else 0.3), 2, 7))
        if self.labels is not None:
            every = slice(None, None, -(-len(self.labels) // max(int(inches / 0.14), 2)))
            names = [_style.plain(label, 16) for label in self.labels[every]]
            crowded = axis.axis_name == "x" and 0.08 * len(names) * max(map(len, names)) > inches
            axis.set_ticks(self.positions[every], names, rotation=90 * crowded)
        elif self.degrees:
            steps = [1, 2, 3, 6, 9, 10] if self.span > 59 else [1, 2, 5, 10]
            axis.set_major_locator(MaxNLocator(bins, steps=steps))
            axis.set_major_formatter(FuncFormatter(self._compass))
        else:
            whole = self.positions.dtype.kind in "iu"
            axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole))
        axis.set_label_text("" if self.degrees else _style.plain(self.name, 30))

    def _compass(self, value: float, _: int) -> str:
        value = round((value + 180) % 360 - 180, 6)
        return f"{abs(value):g}°" + ("" if value % 180 == 0 else self.degrees[int(value < 0)])


@dataclass(frozen=True)
class Map:
    """Values shown as colours on a plane. `note` says which slice of a larger field they are."""

    values: np.ndarray
    x: Axis
    y: Axis
    to_scale: bool = True
    note: str = ""
    coloured: ClassVar[bool] = True

    @property
    def proportion(self) -> float:
        """The panel's height over its width."""
        return self._true_proportion() or 0.6

    def draw(self, ax: Axes, width: float, **colours: Any) -> None:
        """Fill a panel of about `width` inches, given `norm` and `cmap`."""
        self._paint(ax, width, **colours)
        if self._true_proportion():
            ax.set_aspect(self._stretch())
        self.x.mark(ax.xaxis, width)
        self.y.mark(ax.yaxis, width * self.proportion)

    def _paint(self, ax: Axes, width: float, **colours: Any) -> None:
        raise NotImplementedError

    def _stretch(self) -> float:
        """How much longer a unit of y is than one of x: meridians converge."""
        if not (self.x.degrees and self.y.degrees):
            return 1.0
        middle = (np.nanmin(self.y.positions) + np.nanmax(self.y.positions)) / 2
        return float(1 / np.cos(np.radians(min(abs(middle), 80))))

    def _true_proportion(self) -> float | None:
        width, height = self.x.span, self.y.span * self._stretch()
        legible = width / _MOST_ELONGATED < height < width * _MOST_ELONGATED
        return float(height / width) if self.to_scale and legible else None


@dataclass(frozen=True)
class GridMap(Map):
    """Cells (len(y), len(x)). Without coordinates, the first row is at the top, as in an image."""

    downward: bool = False

    def _paint(self, ax: Axes, width: float, **colours: Any) -> None:
        x, y = self.x.positions, self.y.positions
        ax.pcolormesh(x, y, self.values, shading="nearest", rasterized=True, **colours)
        if self.y.degrees:  # A coarse grid's outer cells would reach beyond the poles.
            ax.set_ylim(*np.clip(ax.get_ylim(), -90, 90))
        ax.yaxis.set_inverted(self.downward)


class Points(Map):
    """A dot for each series."""

    def _paint(self, ax: Axes, width: float, **colours: Any) -> None:
        area = (72 * width) ** 2 * self.proportion
        size = float(np.clip(0.7 * area / len(self.values), 0.5, 45))
        # A dot near zero is almost white, so a few dots need an edge to be seen at all.
        edge = 0.3 * (size > 20)
        x, y = self.x.positions, self.y.positions
        ax.scatter(
            x,
            y,
            size,
            self.values,
            edgecolors=_style.GREY,
            linewidths=edge,
            rasterized=len(x) > 1000,
            **colours,
        )
        ax.margins(0.03 if size < 20 else 0.08)


@dataclass(frozen=True)
class Mesh(Map):
    """Many points that cover a region. Each place takes the colour of the nearest.

    A point reaches only as far as its own neighbours lie, so a body in a flow stays empty.
    """

    shape: tuple[int, ...] = ()  # that of the grid, if the points make a curved one

    def _paint(self, ax: Axes, width: float, **colours: Any) -> None:
        x, y = self.x.positions, self.y.positions
        known = np.isfinite(x) & np.isfinite(y)
        sides = [np.nanmin(x), np.nanmax(x), np.nanmin(y), np.nanmax(y)]
        across = np.linspace(sides[0], sides[1], int(_PIXELS * width))
        upward = np.linspace(sides[2], sides[3], int(_PIXELS * width * self.proportion) + 2)
        points = self._in_space(x, y)
        tree = scipy.spatial.KDTree(points[known])
        distance, nearest = tree.query(self._in_space(*np.meshgrid(across, upward)))
        inside = distance <= self._reach(points, known, tree)[nearest]
        image = np.where(inside, self.values[known][nearest], np.nan)
        ax.pcolormesh(across, upward, image, shading="nearest", rasterized=True, **colours)
        ax.axis(tuple(sides))

    def _in_space(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if not self.y.degrees:
            return np.stack([x, y], axis=-1)
        east, north = np.radians(x), np.radians(y)
        return np.stack(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1
        )

    def _reach(self, points: np.ndarray, known: np.ndarray, tree: Any) -> np.ndarray:
        if not self.shape:
            return 0.85 * tree.query(points[known], [_NEIGHBOURS + 1])[0][:, 0]
        grid = points.reshape(*self.shape, -1)
        steps = [np.linalg.norm(np.gradient(grid, axis=axis), axis=-1) for axis in (0, 1)]
        reach = 0.6 * np.hypot(*steps).ravel()[known]
        return np.where(np.isnan(reach), np.nanmedian(reach), reach)


@dataclass(frozen=True)
class Polygons(Map):
    """A filled region for each series."""

    regions: Sequence[Sequence[np.ndarray]] = ()

    def draw(self, ax: Axes, width: float, **colours: Any) -> None:
        """Fill a panel. The coordinates are in an unknown projection, so it has no axes."""
        paths = [
            Path.make_compound_path(*(Path([*ring, ring[0]], closed=True) for ring in rings))
            for rings in self.regions
        ]
        shapes = PathCollection(
            paths, array=self.values, edgecolors=_style.GREY, linewidths=0.25, **colours
        )
        ax.add_collection(shapes)
        ax.margins(0.01)
        ax.autoscale_view()
        ax.set_aspect(self._stretch())
        ax.set_axis_off()


@dataclass(frozen=True)
class Bars:
    """A labelled bar for each series or, where they are many, for those of largest magnitude."""

    values: np.ndarray
    labels: Sequence[Any]
    sizes: np.ndarray | None = None  # what decides which are shown, if not the values
    coloured: ClassVar[bool] = False

    @property
    def note(self) -> str:
        """What was left out."""
        count = len(self.values)
        return f"{_LARGEST_BARS} largest of {count:,}" if count > _MOST_BARS else ""

    @property
    def proportion(self) -> float:
        """The panel's height over its width."""
        return max(0.045 * len(self._shown()), 0.3)

    def draw(self, ax: Axes, width: float) -> None:
        """Fill a panel."""
        shown = self._shown()
        values, rows = self.values[shown], np.arange(len(shown))
        ax.barh(rows, values, 0.75, color=np.where(values < 0, _style.BLUE, _style.RED))
        ax.axvline(0, color="black", linewidth=0.6)
        ax.set_yticks(rows, [_style.plain(self.labels[k], 28) for k in shown])
        ax.set_ylim(len(shown) - 0.4, -0.6)
        _style.value_ticks(ax.xaxis)

    def _shown(self) -> np.ndarray:
        if len(self.values) <= _MOST_BARS:
            return np.arange(len(self.values))
        sizes = np.abs(self.values) if self.sizes is None else self.sizes
        return np.argsort(-sizes, kind="stable")[:_LARGEST_BARS]


@dataclass(frozen=True)
class Profile:
    """A curve along one ordered axis."""

    values: np.ndarray
    x: Axis
    coloured: ClassVar[bool] = False
    note: ClassVar[str] = ""
    proportion: ClassVar[float] = 0.35

    def draw(self, ax: Axes, width: float) -> None:
        """Fill a panel."""
        ax.axhline(0, color="black", linewidth=0.6)
        if len(self.values) > 2000 or np.isnan(self.values).any():
            # A line would be one solid block, or would lose the values between two gaps.
            size = float(np.clip(100 / np.sqrt(len(self.values)), 0.5, 3))
            ax.plot(
                self.x.positions,
                self.values,
                ".",
                color=_style.BLUE,
                markersize=size,
                markeredgewidth=0,
                rasterized=True,
            )
        else:
            ax.plot(self.x.positions, self.values, color=_style.BLUE, linewidth=0.9)
        ax.margins(x=0.01)
        self.x.mark(ax.xaxis, 0.8 * width)
        _style.value_ticks(ax.yaxis)


View = Map | Bars | Profile
