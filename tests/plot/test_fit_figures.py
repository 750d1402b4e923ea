import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import tvar_jax as tv
from tests.plot.reading import labels, texts

DAYS = pd.date_range("2021-01-01", periods=130)
NAMES = [f"${k}_$" for k in range(12)]


def waves():
    """Twelve series whose period goes from 20 days to 8 on day 60."""
    phase = np.cumsum(2 * np.pi / np.where(np.arange(130) < 60, 20, 8))
    noise = 0.01 * np.random.default_rng(0).normal(size=(130, 12))
    return np.arange(1, 13) * np.sin(phase[:, None] + np.arange(12)) + noise


def switching(data, **options):
    dynamics = tv.Switching(time_rank=3)
    return tv.fit(data, rank=2, sweeps=10, dynamics=dynamics, **options)


@pytest.fixture(scope="module")
def table():
    return pd.DataFrame(waves(), DAYS, NAMES)


@pytest.fixture(scope="module")
def fit(table):
    return switching(table[:120])


def panels(figure, title):
    return [ax for ax in figure.axes if ax.get_title("left").startswith(title)]


def test_each_mode_is_drawn_when_the_time_rank_differs_from_the_rank(fit):
    figure = fit.plot()
    bars = [[bar.get_width() for bar in ax.patches] for ax in panels(figure, "Spatial mode")]
    curves = [ax.lines[0].get_ydata() for ax in panels(figure, "Temporal mode")]
    assert (len(bars), len(panels(figure, "Amplitude")), len(curves)) == (2, 2, 3)
    np.testing.assert_array_equal(np.transpose(bars), fit.spatial_modes)
    np.testing.assert_array_equal(np.transpose(curves), fit.temporal_modes)
    assert [name.replace("\\", "") for name in labels(figure.axes[0].yaxis)] == NAMES


def test_an_oscillations_maps_are_its_amplitude_and_phase_in_one_slice():
    y, x = np.mgrid[1:6, 0:7]
    cube = np.array([0.1 * np.exp(3j + 0 * x), y * np.exp(0.3j * x)])
    data = (cube[..., None] * np.exp(0.5j * np.arange(120))).real
    figure = tv.fit(data, dynamics="auto").plot("oscillations")
    assert figure.axes[0].get_title("left").startswith("0: 12.57 steps, 100%")
    amplitude, phase = (ax.collections[0].get_array() for ax in figure.axes[:2])
    np.testing.assert_allclose(amplitude, y, rtol=1e-4)
    np.testing.assert_allclose(phase, np.degrees(0.3 * x), atol=0.01)


def test_an_oscillations_strength_shows_when_it_was_there(fit):
    figure, periods = fit.plot("oscillations"), fit.oscillations().period.round()
    assert sorted(periods) == [8, 20]
    rows = zip(periods, panels(figure, "Strength"), panels(figure, "Period (days)"), strict=True)
    for period, strength, course in rows:
        present, absent = (30, 90) if period == 20 else (90, 30)
        assert strength.lines[0].get_ydata()[[present, absent]] == pytest.approx([1.4, 0], abs=0.1)
        assert course.lines[0].get_ydata()[present] == pytest.approx(period, rel=0.01)
        assert np.isnan(course.lines[0].get_ydata()[absent])


def test_a_figure_of_no_oscillation_says_so():
    fit = tv.fit(np.random.default_rng(0).normal(size=(12, 120)), dynamics="auto")
    assert texts(fit.plot("oscillations")) == ["No oscillation stands above the noise"]


def test_spikes_give_way_to_amplitudes_that_are_labelled_so():
    with pytest.warns(UserWarning, match="spike"):
        fit = tv.fit(np.random.default_rng(0).normal(size=(12, 120)), rank=1, sweeps=10)
    figure = fit.plot()
    (ax,) = panels(figure, "Amplitude")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), fit.amplitudes[:, 0])
    assert panels(figure, "Temporal mode") == []


def test_the_spectrum_shows_both_periods_and_the_change_between_them(fit):
    ax = fit.plot("spectrum").axes[0]
    day, period = np.array(ax.collections[0].get_offsets()).T
    (change,) = (line.get_xdata()[0] for line in ax.lines)
    assert change - day.min() + 1 == pytest.approx(60, abs=1)
    assert np.median(period[day < change]) == pytest.approx(20, rel=0.03)
    assert np.median(period[day > change]) == pytest.approx(8, rel=0.03)
    assert ax.get_ylabel() == "days"


def test_a_forecast_lies_over_the_data_of_the_same_series_and_days(fit, table):
    shuffled = table.iloc[90:, ::-1]
    (ax,) = fit.plot("forecast", steps=5, level=0.8, history=shuffled, series=NAMES[3]).axes
    data, forecast = ax.lines
    np.testing.assert_array_equal(data.get_ydata(), table.iloc[90:125, 3])
    np.testing.assert_array_equal(forecast.get_ydata(), fit.forecast(5)[NAMES[3]])
    np.testing.assert_array_equal(forecast.get_xdata(), data.get_xdata()[-5:])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {y for end in fit.forecast_interval(5, 0.8) for y in end[NAMES[3]]}
    assert "80% interval" in texts(ax.figure)


def test_a_forecast_of_an_array_finds_its_time_axis_and_follows_the_fitted_values():
    fit = switching(waves()[:120], time_axis=0)
    fitted, forecast = fit.plot("forecast", steps=12, series=[7]).axes[0].lines
    np.testing.assert_array_equal(
        forecast.get_xydata().T, [range(120, 132), fit.forecast(12)[:, 7]]
    )
    assert tuple(fitted.get_xydata()[-1]) == (119, fit.fitted()[-1, 7])


def test_a_forecast_of_a_grid_takes_the_nearest_cell():
    coords = {"time": DAYS[:120], "lat": [0, 10, 20], "lon": [0, 10, 20, 30]}
    fit = switching(xr.DataArray(waves()[:120].reshape(120, 3, 4), coords))
    (ax,) = fit.plot("forecast", steps=5, series={"lat": 11, "lon": 28}).axes
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), fit.forecast(5).sel(lat=10, lon=30))
    with pytest.raises(tv.InputError, match="exactly one"):
        fit.plot("forecast", series={"lat": 11})


def test_figures_of_one_panel_are_drawn_on_given_axes(fit, table):
    figure = Figure()
    axes = figure.subplots(4)
    assert tv.plot.series(table.iloc[:, :1], label="m", ax=axes[0]) is figure
    tv.plot.forecast(fit, series=NAMES[0], ax=axes[1])
    tv.plot.response(fit, NAMES[0], series=NAMES[1], ax=axes[2])
    tv.plot.maps(np.eye(5), ax=axes[3])
    assert list(figure.axes) == list(axes)
    assert all(ax.has_data() for ax in axes)
    with pytest.raises(tv.InputError, match="one panel"):
        tv.plot.series(table, ax=axes[0])


def test_colour_bars_carry_the_unit_of_each_variable():
    field = xr.DataArray(waves()[:120].reshape(120, 3, 4), dims=("time", "y", "x"))
    both = xr.Dataset({"u": field.assign_attrs(units="m/s"), "p": field.assign_attrs(units="Pa")})
    for figure in (tv.plot.maps(both.isel(time=0)), switching(both).plot("oscillations")):
        bars = {bar.get_ylabel() for ax in figure.axes for bar in ax.child_axes}
        assert bars >= {"m/s", "Pa"}


def test_printing_a_saved_fit_compiles_nothing_and_names_its_cycles(fit, tmp_path, traces):
    fit.save(tmp_path / "fit")
    traces.clear()
    listed = re.findall(r"([\d.]+) \([\d.]+%", repr(tv.load(tmp_path / "fit")))
    assert not traces
    assert sorted(map(float, listed)) == pytest.approx([8, 20], rel=0.01)
