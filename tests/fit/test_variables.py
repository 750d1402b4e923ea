"""A Dataset as one state, against the same numbers stacked by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tvar_jax as tv

T = 120
ANGLE = 2 * np.pi * np.arange(T + 6) / 15


def flow(seed=0, times=slice(T)):
    random = np.random.default_rng(seed)

    def wave(dims, shape, size, level, units):
        phase = np.random.default_rng(len(units) + sum(shape)).uniform(0, 6, shape)
        values = np.cos(np.add.outer(ANGLE, phase)) + 0.02 * random.normal(size=(T + 6, *shape))
        return ("time", *dims), level + size * values, {"units": units}

    fields = {
        "u": wave(("lat", "lon"), (3, 4), 2, 5, "m/s"),
        "v": wave(("lat", "lon"), (3, 4), 0.5, 0, "m s-1"),
        "p": wave(("station",), (5,), 300, 1e3, "Pa"),
    }
    coords = {
        "time": pd.date_range("2020", periods=T + 6),
        "lat": [0.0, 30, 60],
        "lon": np.arange(4.0),
        "station": list("abcde"),
    }
    return xr.Dataset(fields, coords, {"title": "a flow"}).isel(time=times)


def stacked(data, last="time"):
    return np.vstack(
        [f.transpose(..., last).to_numpy().reshape(-1, f.sizes[last]) for f in data.values()]
    )


@pytest.fixture(scope="module")
def auto():
    return tv.fit(flow(), dynamics="auto")


def test_it_is_the_fit_of_the_balanced_stack():
    data, S = flow(), stacked(flow())
    factor = np.sqrt(S[:24].var(axis=1).sum() / 2 / S[24:].var(axis=1).sum())
    fit, truth = tv.fit(data, 3), tv.fit(S * np.repeat([1, factor], [24, 5])[:, None], 3)
    np.testing.assert_allclose(stacked(fit.spatial_modes, "mode"), truth.spatial_modes, atol=1e-7)
    assert fit.spatial_modes.u.dims == ("lat", "lon", "mode")
    assert f"u, v × 1; p × {factor:.3g}" in " ".join(repr(fit).split())
    fitted = fit.fitted()
    assert (fitted.p.attrs, fitted.attrs) == ({"units": "Pa"}, data.attrs)
    assert abs(fitted.p - data.p).max() < 40


def test_a_change_of_unit_changes_nothing():
    data = flow()
    other = data.assign(p=(data.p / 100).assign_attrs(units="hPa"))
    xr.testing.assert_allclose(
        *(tv.fit(each, 3).spatial_modes for each in (data, other)), atol=1e-7
    )


def test_balancing_can_be_forbidden_and_one_unit_needs_none():
    for data, options in ((flow(), {"standardize": False}), (flow()[["u", "v"]].drop_attrs(), {})):
        fit, truth = tv.fit(data, 3, **options), tv.fit(stacked(data), 3)
        np.testing.assert_allclose(
            stacked(fit.spatial_modes, "mode"), truth.spatial_modes, atol=1e-7
        )
        assert "not rescaled" in repr(fit)


def test_dynamics_come_back_in_each_variables_units(auto):
    future, cycles = flow(times=slice(T, None)), auto.oscillations()
    assert cycles.period[0] == pytest.approx(15, rel=1e-3)
    for name, size in {"u": 2, "v": 0.5, "p": 300}.items():
        np.testing.assert_allclose(abs(cycles.patterns[name][..., 0]), size, rtol=0.03)
        np.testing.assert_allclose(auto.forecast(6)[name], future[name], atol=0.12 * size)
    lower, upper = auto.forecast_interval(6)
    assert stacked((lower < future) & (future < upper)).mean() > 0.75
    assert (
        auto.forecast(2, future[["p", "v", "u"]].isel(station=[4, 3, 2, 1, 0])).time[0]
        > future.time[-1]
    )
    with pytest.raises(tv.InputError, match="lacks 'p'"):
        auto.forecast(2, future[["u", "v"]])


def test_gaps_and_land():
    data = flow().copy(deep=True)
    data.u[:, 0, 0], data.p[7, 2] = np.nan, np.nan
    filled = tv.fit(data, 3).impute(data)
    assert filled.u[:, 0, 0].isnull().all()
    assert filled.p[7, 2] == pytest.approx(float(flow().p[7, 2]), abs=30)
    data.p[7, 2] = np.inf
    with pytest.raises(tv.InputError, match=r"p \(station='c'\) at time 2020-01-08"):
        tv.fit(data, 3)


def test_weights_for_all_variables_or_for_each():
    data = flow()[["u", "v"]]
    area = np.repeat(np.sqrt(np.cos(np.deg2rad(data.lat.values))), 4)
    for weights, by_hand in (
        ("coslat", np.tile(area, 2)),
        ({"u": "coslat", "v": 3}, np.append(area, [3] * 12)),
    ):
        fit, truth = tv.fit(data, 3, weights=weights), tv.fit(stacked(data), 3, weights=by_hand)
        np.testing.assert_allclose(
            stacked(fit.spatial_modes, "mode"), truth.spatial_modes, atol=1e-7
        )


def test_streaming_gives_the_same():
    pytest.importorskip("dask")
    data = flow(times=slice(20))
    found = tv.fit(data.chunk(time=7, lat=2), 3, center=True, sweeps=5).spatial_modes
    xr.testing.assert_allclose(
        found, tv.fit(data, 3, center=True, sweeps=5).spatial_modes, atol=1e-6
    )


def test_a_list_of_variables_on_different_grids():
    u, v = flow().u, flow().v.isel(lat=[0, 2])
    modes = tv.fit([u, v], 3, weights="coslat").spatial_modes
    assert (modes.u.shape, modes.v.shape) == ((3, 4, 3), (2, 4, 3))
    assert list(modes.lat_v) == [0, 60]
    rows = [u[:, 0, k] for k in range(4)]
    assert tv.fit(rows, 3).spatial_modes.shape == (4, 3)


def test_what_is_not_in_time_is_left_out_aloud():
    with pytest.warns(UserWarning, match="left out: 'depth'"):
        fit = tv.fit(flow().assign(depth=flow().u[0].drop_vars("time")), 3)
    assert list(fit.spatial_modes) == ["u", "v", "p"]


def test_saving(auto, tmp_path):
    auto.save(tmp_path / "fit.npz")
    loaded = tv.load(tmp_path / "fit.npz")
    xr.testing.assert_identical(loaded.forecast(3), auto.forecast(3))
    xr.testing.assert_identical(loaded.spatial_modes, auto.spatial_modes)
    assert repr(loaded) == repr(auto)


def test_figures_show_each_variable(auto):
    def titles(figure):
        return " ".join(ax.get_title("left") for ax in figure.axes)

    for name in "uvp":
        assert f"mode 2: {name}" in titles(auto.plot())
        assert f"Amplitude of {name}" in titles(auto.plot("oscillations"))
        assert f"{name} (" in titles(auto.plot("forecast"))
    assert "p, mode 1" in titles(tv.plot.maps(auto.spatial_modes))
    assert "p (station='b')" in titles(
        auto.plot("forecast", series={"variable": "p", "station": "b"})
    )
