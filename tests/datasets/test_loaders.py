import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tvar_jax import InputError, datasets
from tvar_jax.datasets import _daymet


def npz(array):
    file = io.BytesIO()
    np.savez(file, array)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["pickup", "dropoff"])
def test_taxi_trips_equal_the_sums_made_elsewhere(data_folder, kind):
    expected = pd.read_csv(data_folder / f"nyc-taxi/{kind}.csv", index_col=0, parse_dates=True)
    pd.testing.assert_frame_equal(datasets.nyc_taxi(kind), expected, check_freq=False)


def test_each_taxi_zone_has_its_own_outline_in_kilometres(data_folder):
    zones = datasets.taxi_zones()
    assert len({rings[0].tobytes() for rings in zones.values()}) == 69
    x, y = zones["zone_43"][0].T
    central_park = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    assert central_park == pytest.approx(3.41, rel=0.06)


def test_daymet_keeps_the_papers_stations(data_folder):
    rows = np.loadtxt(data_folder / "daymet/mainland_rows.txt", dtype=int)
    data = datasets.daymet([2012, 2013])
    np.testing.assert_array_equal(data.station, rows)
    published = np.load(data_folder / "daymet/daymet_tmax_na_2013.npz")["arr_0"]
    np.testing.assert_array_equal(data.sel(time="2013").T, published[rows])


@pytest.mark.parametrize(
    ("product", "shape"), [("hadisst", (372, 13, 57)), ("ersst", (128, 89, 180))]
)
def test_sst_has_land_as_nan_and_names_its_source(data_folder, product, shape):
    field = datasets.sst(product)
    assert field.shape == shape
    assert field.sel(lat=-25, lon=135, method="nearest").isnull().all()
    assert 25 < field.sel(lat=0, lon=180, method="nearest").mean() < 30
    assert product in field.attrs["source"].lower()


@pytest.fixture
def three_stations(origin, folder, monkeypatch):
    square = np.array([[0.0, 0], [4, 0], [4, 4], [0, 4], [0, 0]])
    monkeypatch.setattr(_daymet, "us_states", lambda: {"with a lake": [square, 1 + square / 2]})
    origin.publish("daymet/stations.npz", npz([[2.0, 2], [0.5, 3], [9, 9]]))
    for year in range(2010, 2020):
        origin.publish(f"daymet/daymet_tmax_na_{year}.npz", npz(np.full((3, 365), year)))


@pytest.mark.usefixtures("three_stations")
def test_daymet_adds_the_later_years_that_the_user_has(folder):
    assert datasets.daymet().shape == (3650, 1)
    for year in (2020, 2021):
        np.savez(folder / f"daymet/daymet_tmax_na_{year}.npz", np.full((3, 365), year))
    data = datasets.daymet()
    assert (data.shape, data.lon.item(), data.lat.item()) == ((4380, 1), 0.5, 3)
    np.testing.assert_array_equal(data[:, 0], data.time.dt.year)
    assert "2010–2021" in data.attrs["source"]


@pytest.mark.usefixtures("three_stations")
def test_a_year_of_another_shape_is_refused(folder):
    np.savez(folder / "daymet/daymet_tmax_na_2020.npz", np.zeros((3, 366)))
    with pytest.raises(InputError, match=r"2020.npz should hold .* 365 days"):
        datasets.daymet(2020)


def test_the_papers_weekly_sst_is_unpacked_cut_and_given_its_mask(origin, folder, tmp_path):
    space = {"lat": [0.5, -0.5], "lon": [0.5, 1.5, 2.5]}
    weeks = pd.date_range("1989-12-31", periods=1600, freq="7D")
    values = np.random.default_rng(0).uniform(-1.8, 30, (1600, 2, 3)).round(2)
    packing = {"sst": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": 32767}}
    weekly = xr.DataArray(values, {"time": weeks, **space}, name="sst")
    weekly.to_netcdf(folder / "sst/sst.wkmean.1990-present.nc", encoding=packing)
    mask = xr.DataArray([[[1, 0, 1], [1, 1, 0]]], {"time": weeks[:1], **space}, name="mask")
    mask.to_netcdf(tmp_path / "mask.nc")
    origin.publish("sst/lsmask.nc", (tmp_path / "mask.nc").read_bytes())

    field = datasets.sst("oisst")
    np.testing.assert_allclose(field, values[:1565], atol=1e-5)
    np.testing.assert_array_equal(field.sea, mask[0] == 1)


def test_without_the_weekly_sst_the_error_says_where_it_goes(origin, folder):
    with pytest.raises(InputError, match=r"psl\.noaa\.gov") as error:
        datasets.sst("oisst")
    assert str(folder / "sst/sst.wkmean.1990-present.nc") in str(error.value)
    assert origin.requests == []


@pytest.mark.parametrize(
    ("loader", "choice"),
    [
        ("nyc_taxi", "both"),
        ("sst", "modis"),
        ("daymet", [2010, 2012]),
        ("daymet", 2022),
        ("daymet", []),
    ],
)
def test_an_unknown_choice_is_refused_with_the_known_ones(loader, choice):
    with pytest.raises(InputError, match="must be"):
        getattr(datasets, loader)(choice)
