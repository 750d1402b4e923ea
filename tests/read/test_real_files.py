import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.read.samples import check, read_with_warnings
from tvar_jax._read import read


def test_taxi_table_equals_the_sum_of_its_yearly_arrays(data_folder, tmp_path):
    trips = read(data_folder / "nyc-taxi/yellow_taxi_trip_*.npz").sum(axis=1).T
    days = pd.date_range("2012", "2021-12-31")
    path = data_folder / "nyc-taxi/pickup.csv"
    names = path.read_text().partition("\n")[0].split(",")[1:]
    check(path, days, names, trips)
    (tmp_path / "a.csv").write_text(path.read_text().replace("zone_", ""))
    check(tmp_path / "a.csv", days, [name.removeprefix("zone_") for name in names], trips)


@pytest.mark.parametrize("name", ["HadISST_sst_5x5.nc", "sst.mnmean.nc", "lsmask.nc"])
def test_sst_fields_equal_xarrays_reading(data_folder, name):
    data, messages = read_with_warnings(data_folder / "sst" / name)
    xr.testing.assert_equal(data, xr.load_dataarray(data_folder / "sst" / name))
    assert not messages


def test_nino_table(data_folder):
    path = data_folder / "sst/ersst4.nino.mth.81-10.ascii"
    names = ["NINO1+2", "ANOM", "NINO3", "ANOM.1", "NINO4", "ANOM.2", "NINO3.4", "ANOM.3"]
    months = pd.date_range("1950-01", "2017-08", freq="MS")
    check(path, months, names, np.loadtxt(path, skiprows=1)[:, 2:], warns="'ANOM'")


def test_traffic_tensors_come_as_stored(data_folder):
    assert read(data_folder / "traffic/hangzhou_metro.mat").shape == (80, 25, 108)
    parking = read(data_folder / "traffic/birmingham_parking.mat", missing=0)
    assert parking.shape == (30, 77, 18)
    assert np.isnan(parking).mean() == pytest.approx(0.149, abs=5e-4)
