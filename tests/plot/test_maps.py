import io

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.plot.reading import colour_at, labels, texts
from tvar_jax import InputError, plot

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])


def is_red(colour):
    return colour[0] > colour[2] + 0.2


def is_blue(colour):
    return colour[2] > colour[0] + 0.2


@pytest.mark.parametrize("dims", [("lat", "lon"), ("lon", "lat")])
def test_a_cell_is_drawn_at_its_place_on_the_globe(dims):
    coords = {"lat": [70, 60, 50], "lon": [0, 10, 20, 340, 350]}
    field = xr.DataArray(np.zeros((3, 5)), coords)
    field.loc[70, 340], field.loc[50, 20], field.loc[60, 0] = 1, -0.8, np.nan
    ax = plot.maps(field.transpose(*dims)).axes[0]
    assert ax.get_xlim() == (-25, 25)
    assert ax.get_ylim() == (45, 75)
    assert ax.get_aspect() == pytest.approx(2)
    assert is_red(colour_at(ax, -20, 70))
    assert is_blue(colour_at(ax, 20, 50))
    np.testing.assert_allclose(colour_at(ax, 0, 60), 0.74, atol=0.01)
    assert "20°W" in labels(ax.xaxis)


def test_the_diverging_scale_is_centred_on_zero_and_can_be_shared():
    fields = {"small": [[1, 2], [0, -1]], "large": [[1, -7], [0, 3]]}
    for shared, limits in [(False, [(-2, 2), (-7, 7)]), (True, [(-7, 7), (-7, 7)])]:
        axes = plot.maps(fields, shared_scale=shared).axes[:2]
        assert [ax.collections[0].get_clim() for ax in axes] == limits
    assert plot.maps(fields, diverging=False).axes[0].collections[0].get_clim() == (-1, 2)


def test_stations_become_points_and_outlines_follow_their_longitudes():
    places = pd.MultiIndex.from_arrays([[10, 22, 15], [250, 260, 270]], names=["lat", "lon"])
    outline = {"box": [SQUARE * 10 + [-105, 10]]}
    ax = plot.maps(pd.Series([1, -1, 0], places), outlines=outline).axes[0]
    assert is_red(colour_at(ax, 250, 10))
    assert is_blue(colour_at(ax, 260, 22))
    assert ax.collections[1].get_segments()[0][0].tolist() == [255, 10]


def test_polygons_are_matched_by_label_and_all_their_parts_are_filled():
    regions = {"b": [SQUARE + np.array([2, 0]), SQUARE + 2], "unused": [SQUARE + 50], "a": SQUARE}
    ax = plot.maps(pd.Series({"a": 1, "b": -1}), polygons=regions).axes[0]
    assert is_red(colour_at(ax, 0.5, 0.5))
    assert is_blue(colour_at(ax, 2.5, 0.5))
    assert is_blue(colour_at(ax, 2.5, 2.5))


def test_a_field_with_levels_shows_its_strongest_and_says_so():
    field = xr.DataArray(
        np.ones((9, 2, 3)), {"level": range(100, 1000, 100), "lat": [0, 5], "lon": [0, 5, 10]}
    )
    field.loc[300] = -4
    ax = plot.maps(field).axes[0]
    assert "level = 300" in ax.get_title("left")
    assert (ax.collections[0].get_array() == -4).all()


def test_a_long_table_shows_its_largest_loadings_by_name():
    values = pd.Series(np.linspace(-1, 0.5, 100_000), [f"s{k}" for k in range(100_000)])
    values["s777"] = 3
    ax = plot.maps(values).axes[0]
    assert labels(ax.yaxis)[:3] == ["s777", "s0", "s1"]
    assert [bar.get_width() for bar in ax.patches[:2]] == [3, -1]
    assert "10 largest of 100,000" in ax.get_title("left")


@pytest.mark.parametrize(
    "shape", [(), (1,), (1, 1), (30,), (100_000,), (2, 900), (1, 40), (2, 3, 4, 5)]
)
def test_an_array_of_any_shape_is_drawn(shape):
    ax = plot.maps(np.ones(shape)).axes[0]
    ax.figure.draw_without_rendering()
    assert ax.has_data()
    assert min(ax.bbox.size) > 100


def test_dollar_signs_and_long_labels_stay_legible_text():
    names = [r"$\nonsense{$", "US$ to C$", "station " * 30 + "17"]
    figure = plot.maps({"$_$": pd.Series([1, 2, 3], names)}, title="$^$")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    assert all(text in svg.getvalue() for text in [*names[:2], "$_$", "$^$", "station 17"])
    assert max(map(len, texts(figure))) < 40


def test_a_figure_shows_in_notebooks_and_leaves_matplotlib_as_it_was():
    settings, figures = dict(matplotlib.rcParams), plt.get_fignums()
    assert plot.maps(np.eye(3))._repr_png_().startswith(b"\x89PNG")
    assert (dict(matplotlib.rcParams), plt.get_fignums()) == (settings, figures)


@pytest.mark.parametrize(
    ("field", "options", "message"),
    [
        (np.eye(2) * 1j, {}, "real part"),
        (np.empty((0, 3)), {}, "nothing to draw"),
        ({}, {}, "not 0"),
        (pd.Series({"a": 1}), {"polygons": {"b": [SQUARE]}}, "no outline .* 'a'"),
        (pd.Series({"a": 1}), {"polygons": {"a": [SQUARE.T]}}, "corners, 2"),
    ],
)
def test_what_cannot_be_drawn_is_named(field, options, message):
    with pytest.raises(InputError, match=message):
        plot.maps(field, **options)
