import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.plot.reading import labels, labels_overlap, texts, ticks
from tvar_jax import plot


def model_dates(start, periods, freq, calendar):
    return xr.date_range(start, periods=periods, freq=freq, calendar=calendar, use_cftime=True)


@pytest.mark.parametrize(
    ("times", "position", "label"),
    [
        (pd.date_range("2012", periods=3000), 731, "2014"),
        (pd.date_range("1500", periods=120, freq="MS", unit="s"), 48, "1504"),
        (pd.date_range("2021-06-01", periods=24, freq="h", tz="Asia/Kolkata"), 12, "12:00"),
        (pd.period_range("1990Q1", periods=40, freq="Q"), 16, "1994"),
        (pd.Index(pd.date_range("2012", periods=3000).date), 731, "2014"),
        (model_dates("2010", 3650, "D", "noleap"), 4 * 365, "2014"),
        (model_dates("0001", 500, "YS", "360_day"), 199, "0200"),
        (model_dates("2001-02-28", 72, "h", "360_day"), 48, "2001-02-30"),
        (model_dates("2001", 12, "MS", "julian"), 6, "2001-07"),
        (pd.timedelta_range(0, periods=100, freq="6min"), 40, "4"),
        (pd.RangeIndex(1990, 1994), 2, "1992"),
    ],
)
def test_a_tick_names_the_time_of_the_value_above_it(times, position, label):
    ax = plot.series(pd.Series(np.arange(len(times)), times)).axes[0]
    shown = {text.get_text(): place for place, text in ticks(ax.xaxis).items()}
    assert shown[label] == pytest.approx(ax.lines[0].get_xdata()[position], abs=1e-6)
    assert not labels_overlap(ax.xaxis)


def test_marks_stand_at_their_times_in_every_panel():
    table = pd.DataFrame(np.eye(9, 2), pd.period_range("2020-01", periods=9, freq="M"))
    for ax in plot.series(table, marks=table.index[[4]]).axes:
        curve, mark = ax.lines
        assert mark.get_xdata()[0] == curve.get_xdata()[4]


def test_a_shared_panel_names_each_curve():
    table = pd.DataFrame({"_hidden": [1, 2], "wave": [1 + 3j, 2 + 4j]})
    figure = plot.series({"both": table})
    assert [list(line.get_ydata()) for line in figure.axes[0].lines] == [[1, 2], [1, 2], [3, 4]]
    assert {"_hidden", "wave, real", "wave, imaginary"} <= set(texts(figure))


@pytest.mark.parametrize(("offset", "scale"), [(0, 1e-20), (0, 1e20), (1000, 0.01), (1e9, 3.0)])
def test_each_tick_states_its_whole_value(offset, scale):
    axis = plot.series(offset + scale * np.sin(np.arange(30))).axes[0].yaxis
    stated = [float(label.replace("−", "-")) for label in labels(axis)]
    np.testing.assert_allclose(stated, list(ticks(axis)), rtol=0, atol=1e-3 * scale)
