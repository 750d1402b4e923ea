import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.read.samples import read_with_warnings
from tvar_jax import InputError
from tvar_jax._read import read
from tvar_jax._read.base import chunks

MONTHS = pd.date_range("2000-01-01", periods=24, freq="MS")
FIELD = xr.DataArray(
    np.random.default_rng(0).normal(15, 5, (24, 6, 8)).round(2),
    {"time": MONTHS, "lat": np.linspace(-50, 50, 6), "lon": np.arange(8) * 45.0},
    name="sst",
    attrs={"units": "degC"},
)
GAPPY = FIELD.where(FIELD > 10)


def quietly(path, **options):
    data, messages = read_with_warnings(path, **options)
    assert not messages
    return data


def save(folder, data, name="a.nc", **options):
    data.to_netcdf(folder / name, **options)
    return folder / name


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("name", ["a.nc", "a.h5"])
def test_labels_and_attributes_survive(tmp_path, format, name):
    xr.testing.assert_identical(quietly(save(tmp_path, GAPPY, name, format=format)), GAPPY)


def test_packed_values_fill_values_and_sentinels(tmp_path):
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 10.0, "_FillValue": 32767}
    path = save(tmp_path, GAPPY, encoding={"sst": packing})
    xr.testing.assert_allclose(quietly(path), GAPPY)
    path = save(tmp_path, GAPPY.fillna(-99.99), encoding={"sst": packing})
    xr.testing.assert_allclose(quietly(path, missing=-99.99), GAPPY)


def test_both_fill_attributes_and_unwritten_cells_are_gaps(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 3)
        file.createDimension("x", 2)
        file.createVariable("unwritten", "f4", ("time", "x"))[:2] = 1
        file.createVariable("counts", "i4", ("time", "x"))[:2] = 1
        both = file.createVariable("both", "f4", ("time", "x"), fill_value=-1)
        both[:] = [[1, 1], [1, 1], [-1, -99.9]]
        both.setncattr("missing_value", np.float64(-99.9))
    for name in ("unwritten", "counts", "both"):
        expected = [[1, 1], [1, 1], [np.nan, np.nan]]
        np.testing.assert_array_equal(quietly(tmp_path / "a.nc", variable=name), expected)


def test_values_outside_the_valid_range_are_reported(tmp_path):
    with pytest.warns(UserWarning, match=f"{int((FIELD > 20).sum())} values.*declared range"):
        read(save(tmp_path, FIELD.assign_attrs(valid_range=[-20.0, 20.0])))


def test_bounds_masks_and_projections_are_not_candidates(tmp_path):
    dataset = FIELD.to_dataset().assign(
        time_bnds=(("time", "nv"), np.ones((24, 2))), mask=FIELD[0].drop_vars("time"), crs=0
    )
    xr.testing.assert_equal(quietly(save(tmp_path, dataset)), FIELD)


def test_several_variables_ask_which(tmp_path):
    path = save(tmp_path, xr.Dataset({"u": FIELD, "v": -FIELD}))
    with pytest.raises(InputError, match=r"'u', 'v'.*--variable u"):
        read(path)
    xr.testing.assert_equal(quietly(path, variable="v"), -FIELD)


def test_variables_of_time_alone_are_the_series(tmp_path):
    points = {name: FIELD[:, 0, i].drop_vars(["lat", "lon"]) for i, name in enumerate("ab")}
    data = quietly(save(tmp_path, xr.Dataset(points)))
    np.testing.assert_array_equal(data.sel(series="b"), FIELD[:, 0, 1])


def test_a_variable_in_a_group_inherits_its_coordinates(tmp_path):
    path = save(tmp_path, xr.Dataset(coords=FIELD.coords))
    FIELD.drop_vars(list(FIELD.coords)).to_netcdf(path, mode="a", group="ocean")
    xr.testing.assert_equal(quietly(path, variable="ocean/sst"), FIELD)


def test_levels_are_kept_selected_or_squeezed(tmp_path):
    levels = xr.concat([FIELD, -FIELD], pd.Index(np.float32([0.1, 500]), name="level"))
    path = save(tmp_path, levels)
    assert quietly(path).shape == (2, 24, 6, 8)
    np.testing.assert_array_equal(quietly(path, select={"level": "0.1"}), FIELD)
    np.testing.assert_array_equal(quietly(path, select={"level": 500}), -FIELD)
    with pytest.raises(InputError, match=r"no value 850.*--select.*'500.0'"):
        read(path, select={"level": 850})
    assert quietly(save(tmp_path, levels[:1])).dims == FIELD.dims


@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        (np.arange(24), {"units": "months since 2000-01-01"}),
        (480.5 + np.arange(24), {"units": "months since 1960-01-01", "calendar": "360"}),
        (np.arange(24, dtype="float32") / 12, {"units": "years since 2000-1-1 00:00"}),
        (MONTHS.strftime("%Y%m%d").astype(float), {"units": "day as %Y%m%d.%f"}),
        ((MONTHS - MONTHS[0]).days, {"units": "Days since 2000-01-01", "calendar": "Gregorian"}),
    ],
)
def test_time_units_beyond_the_convention(tmp_path, values, attributes):
    field = FIELD.rename(time="T").assign_coords(T=("T", values, attributes))
    assert list(quietly(save(tmp_path, field))["T"].to_index()) == list(MONTHS)


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_model_calendars(tmp_path, calendar):
    days = xr.date_range("0004-02-20", periods=24, calendar=calendar, use_cftime=True)
    assert list(quietly(save(tmp_path, FIELD.assign_coords(time=days))).time.values) == list(days)


def test_a_time_dimension_by_another_name(tmp_path):
    marked = FIELD.rename(time="k").assign_coords(k=("k", range(24), {"axis": "T"}))
    assert quietly(save(tmp_path, marked)).dims == FIELD.dims
    records = FIELD.rename(time="record").drop_vars("record")
    assert quietly(save(tmp_path, records), time="record").dims == FIELD.dims
    dated = records.assign_coords(time=("record", MONTHS))
    xr.testing.assert_equal(quietly(save(tmp_path, dated)), FIELD)
    with pytest.raises(InputError, match=r"no dimension 'when'.*--time"):
        read(tmp_path / "a.nc", time="when")


def _years(folder, second=lambda field: field):
    for year, change in (("2000", lambda field: field), ("2001", second)):
        encoding = {"time": {"units": f"days since {year}-01-01"}}
        save(folder, change(GAPPY.sel(time=year)), f"sst.{year}.nc", encoding=encoding)
    return folder / "sst.*.nc"


def test_files_that_each_hold_a_year_or_a_time(tmp_path):
    xr.testing.assert_identical(quietly(_years(tmp_path)), GAPPY)
    paths = [save(tmp_path, FIELD[i], f"{i}.nc") for i in range(3)]
    xr.testing.assert_equal(quietly(paths), FIELD[:3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda field: field[:, ::-1], "differ in 'lat'"),
        (lambda field: field[:, 1:], "grid"),
        (lambda field: field.assign_attrs(units="K"), "unit K"),
        (lambda field: field.rename("ice"), "variable ice"),
        (lambda field: field.convert_calendar("noleap"), "calendar"),
    ],
)
def test_files_that_do_not_match_are_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read(_years(tmp_path, change))


class TestStreaming:
    @pytest.fixture(autouse=True)
    def small_limits(self, monkeypatch):
        pytest.importorskip("dask.array")
        pytest.importorskip("zarr")
        monkeypatch.setattr(chunks, "STREAM_BYTES", 5000)
        monkeypatch.setattr(chunks, "CHUNK_BYTES", 24 * 2 * 8 * 8)

    @pytest.mark.parametrize(
        ("stored", "expected"),
        [(None, (24, 2, 8)), ((1, 6, 8), (8, 6, 8)), ((6, 3, 4), (24, 3, 4))],
    )
    def test_chunks_hold_all_times_where_the_storage_allows(self, tmp_path, stored, expected):
        path = save(tmp_path, GAPPY.fillna(-1), encoding={"sst": {"chunksizes": stored}})
        data = quietly(path, missing=-1)
        assert data.data.chunksize == expected
        xr.testing.assert_identical(data.compute(), GAPPY)
        assert read(path, stream=False).chunks is None

    def test_small_files_stream_when_large_together(self, tmp_path):
        data = quietly(_years(tmp_path))
        assert data.data.chunksize == (24, 2, 8)
        xr.testing.assert_identical(data.compute(), GAPPY)
        assert read(tmp_path / "sst.2000.nc").chunks is None
        assert read(tmp_path / "sst.2000.nc", stream=True).chunks is not None

    @pytest.mark.parametrize("version", [2, 3])
    def test_zarr(self, tmp_path, version):
        import zarr

        encoding = {"sst": {"chunks": (24, 1, 8)}}
        GAPPY.to_zarr(tmp_path / "a", zarr_format=version, encoding=encoding, consolidated=False)
        data = quietly(tmp_path / "a")
        assert data.data.chunksize == (24, 2, 8)
        xr.testing.assert_identical(data.compute(), GAPPY)
        zarr.save_array(tmp_path / "bare", FIELD.values, zarr_format=version)
        np.testing.assert_array_equal(quietly(tmp_path / "bare").compute(), FIELD)
        np.testing.assert_array_equal(quietly(tmp_path / "bare", stream=False), FIELD)

    def test_npy_is_mapped_and_stays_lazy_when_masked_or_joined(self, tmp_path):
        for name in "ab":
            np.save(tmp_path / f"{name}.npy", GAPPY.fillna(-1).values)
        assert isinstance(quietly(tmp_path / "a.npy"), np.memmap)
        masked = quietly(tmp_path / "a.npy", missing=-1, time_axis=0)
        assert masked.chunksize == (24, 2, 8)
        np.testing.assert_array_equal(masked.compute(), GAPPY)
        joined = quietly(tmp_path / "?.npy", missing=-1, time_axis=0)
        np.testing.assert_array_equal(joined.compute(), np.concatenate([GAPPY, GAPPY]))
