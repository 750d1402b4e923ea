import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tvar_jax._labels import unwrap

pytestmark = pytest.mark.filterwarnings("error:The axes")


def sensors(seed, n_series, levels):
    rng = np.random.default_rng(seed)
    waves = np.sin(np.arange(600) / rng.uniform(3, 30, (3, 1)))
    signal = rng.normal(size=(n_series, 3)) @ waves + 0.3 * rng.normal(size=(n_series, 600))
    return signal + levels * rng.random((n_series, 1))


def wave(n_times):
    y, x, t = np.ogrid[:40, :60, :n_times]
    return np.cos(y / 9) * np.sin(x / 7 - t / 2) + y / 10


@pytest.mark.parametrize("levels", [0, 50])
@pytest.mark.parametrize("n_series", [4, 30, 200])
@pytest.mark.parametrize("seed", range(3))
def test_a_transposed_table_warns_until_time_is_named(seed, n_series, levels):
    data = sensors(seed, n_series, levels)
    unwrap(data)
    unwrap(data.T, time_axis=-1)
    with pytest.warns(UserWarning, match="time_axis=0"):
        unwrap(data.T)


@pytest.mark.parametrize("n_times", [8, 20, 100])
def test_a_grid_smoother_in_space_than_in_time_does_not_warn(n_times):
    unwrap(wave(n_times))
    unwrap(wave(n_times).reshape(-1, n_times))


def test_noise_and_featureless_data_do_not_warn():
    rng = np.random.default_rng(0)
    for _ in range(300):
        unwrap(rng.normal(size=rng.integers(1, 120, 2)))
    for value in (0.0, 1e300, np.nan, np.inf):
        with np.errstate(all="raise"):
            unwrap(np.full((50, 50), value))


def test_a_land_mask_shows_that_time_comes_first():
    sea = wave(50)
    sea[10:30, 15:40] = np.nan
    unwrap(sea)
    with pytest.warns(UserWarning, match="time_axis=0"):
        unwrap(np.moveaxis(sea, -1, 0))


def test_real_data_warns_only_when_transposed(data_folder):
    taxi = pd.read_csv(data_folder / "nyc-taxi/pickup.csv", index_col=0).to_numpy().T
    daymet = np.load(data_folder / "daymet/daymet_tmax_na_2010.npz")["arr_0"]
    sst = np.moveaxis(xr.load_dataset(data_folder / "sst/sst.mnmean.nc").sst.values, 0, -1)
    dye = np.moveaxis(np.load(data_folder / "wake/dye_frames.npy"), 0, -1)
    for data in (taxi, daymet, sst, dye):
        unwrap(data)
        unwrap(data.reshape(-1, data.shape[-1]))
    for data in (taxi, daymet, sst):
        with pytest.warns(UserWarning, match="time_axis=0"):
            unwrap(np.moveaxis(data, -1, 0))
