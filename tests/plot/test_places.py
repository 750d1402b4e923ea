"""Fields are drawn where they lie, and shares are called what they are."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tvar_jax as tv


def test_a_coarse_grid_ends_at_the_poles():
    field = xr.DataArray(np.ones((2, 4)), {"lat": [-60, 60], "lon": [0, 90, 180, 270]})
    assert tv.plot.maps(field).axes[0].get_ylim() == (-90, 90)


def painted(ax):
    """The centre and the value of each painted cell."""
    mesh = ax.collections[0]
    corners = np.asarray(mesh.get_coordinates())
    return *np.moveaxis((corners[1:, 1:] + corners[:-1, :-1]) / 2, -1, 0), mesh.get_array()


def test_a_curved_grid_has_no_holes_near_the_pole():
    u, v = np.meshgrid(*[np.linspace(-0.3, 0.3, 30)] * 2)
    lat, lon = 90 - 2 * np.degrees(np.arctan(np.hypot(u, v))), np.degrees(np.arctan2(v, u))
    field = xr.DataArray(lat, {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}, ("j", "i"))
    _, y, values = painted(tv.plot.maps(field).axes[0])
    assert not np.ma.getmaskarray(values)[y > 60].any()
    assert np.abs(values - y).max() < 2.5


def test_a_body_in_a_mesh_stays_empty():
    x, y = np.random.default_rng(0).uniform(-2, 2, (2, 4000))
    x, y = x[np.hypot(x, y) > 1], y[np.hypot(x, y) > 1]
    field = xr.DataArray(x, {"x": ("point", x), "y": ("point", y)}, "point")
    x, y, values = painted(tv.plot.maps(field).axes[0])
    empty = np.ma.getmaskarray(values)
    assert empty[np.hypot(x, y) < 0.8].all()
    assert empty[np.hypot(x, y) > 1].mean() < 0.01
    assert np.abs(values - x).max() < 0.25


def test_columns_named_by_numbers_make_a_curve():
    frequencies = np.geomspace(0.03, 0.4, 30).round(4)
    ax = tv.plot.maps(pd.Series(np.arange(30.0), frequencies.astype(str))).axes[0]
    np.testing.assert_array_equal(ax.lines[-1].get_xdata(), frequencies)


def test_a_share_about_zero_is_not_called_variance():
    wave = np.cos(np.arange(120) / 3 + np.arange(6)[:, None])
    data = 285 + wave + 0.3 * np.random.default_rng(0).normal(size=wave.shape)
    fit = tv.fit(data, 2)
    basis, centred = np.linalg.qr(fit.params.W)[0], data - data.mean(axis=1, keepdims=True)
    shares = np.sum((basis.T @ centred) ** 2, axis=1) / np.sum(centred**2)
    assert f"100% of squares, {100 * shares[0]:.3g}% of variance" in fit.plot().axes[0].get_title(
        "left"
    )
    assert f"{shares.sum():.2%} about the mean" in repr(fit)
    assert "center=True" in repr(fit)
    assert "hint" not in repr(tv.fit(data, 2, center=True))


@pytest.mark.filterwarnings("ignore:The temporal modes")
def test_one_large_unit_suggests_standardising():
    data = np.random.default_rng(0).normal(size=(6, 120)) * np.array([1, 1, 1e3, 1, 1, 1])[:, None]
    assert "mode 1 is series 2 alone" in repr(tv.fit(data, 2))
    assert "hint" not in repr(tv.fit(data, 2, standardize=True))
