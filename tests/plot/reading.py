"""Reading a figure as its viewer would."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def colour_at(ax, x, y):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    return np.asarray(canvas.buffer_rgba())[::-1][row, column, :3] / 255


def ticks(axis):
    """The text of each tick in view, by its position."""
    axis.figure.draw_without_rendering()
    low, high = sorted(axis.get_view_interval())
    pairs = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
    return {place: label for place, label in pairs if low <= place <= high}


def labels(axis):
    return [label.get_text() for label in ticks(axis).values()]


def labels_overlap(axis):
    boxes = [label.get_window_extent() for label in ticks(axis).values()]
    return any(box.count_overlaps(boxes[:k]) for k, box in enumerate(boxes))


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]
