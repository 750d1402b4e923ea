"""What the makers of binary formats mean by their attributes, checked against their own readers."""

import datetime
import pickle
import struct
import zoneinfo

import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

from tests.read.samples import DAYS, NAMES, VALUES, check, read_with_warnings
from tvar_jax import InputError, read

RAW = np.arange(40).reshape(10, 4) * 3


def stored(path, dtype, rows=RAW, form="NETCDF4", **attributes):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("time", 10)
        file.createDimension("x", 4)
        variable = file.createVariable("v", dtype, ("time", "x"))
        variable.set_auto_maskandscale(False)
        variable[: len(rows)] = rows.astype(dtype)
        variable.setncatts(attributes)
    return path


@pytest.mark.parametrize(
    ("dtype", "rows", "attributes"),
    [
        ("u2", RAW[:8], {"scale_factor": np.float32(0.01)}),
        ("u4", RAW[:8], {}),
        ("i2", RAW - 1, {"_Unsigned": "true", "missing_value": np.int16(-1)}),
        ("i1", RAW - 4, {"_Unsigned": "true", "missing_value": np.int8(-4), "scale_factor": 0.5}),
        ("i2", RAW[:8], {"scale_factor": np.int16(2), "add_offset": np.int32(5)}),
    ],
)
def test_packing_is_undone_as_netcdf4_undoes_it(tmp_path, dtype, rows, attributes):
    path = stored(tmp_path / "a.nc", dtype, rows, **attributes)
    with netCDF4.Dataset(path) as file:
        expected = file["v"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).any()
    np.testing.assert_allclose(read_with_warnings(path)[0], expected, rtol=1e-6)


def test_attributes_written_as_text(tmp_path):
    np.testing.assert_array_equal(read(stored(tmp_path / "a.nc", "f4", missing_value="none")), RAW)
    path = stored(tmp_path / "b.nc", "i2", missing_value="3", scale_factor="0.5")
    np.testing.assert_array_equal(read(path), np.where(RAW == 3, np.nan, RAW / 2))


def field(start=0, count=10, shift=0):
    values = (RAW + 0.5)[start : start + count] + shift
    return xr.DataArray(values, {"time": DAYS[start : start + count]}, ("time", "x"), "v")


@pytest.mark.parametrize("stream", [False, True])
def test_files_that_share_a_time(tmp_path, stream):
    pytest.importorskip("dask")
    field(0, 6).to_netcdf(tmp_path / "a.nc")
    field(5, 5).to_netcdf(tmp_path / "b.nc")
    xr.testing.assert_equal(read(tmp_path, stream=stream), field())
    field(5, 5, shift=2).to_netcdf(tmp_path / "c.nc")
    paths = [tmp_path / "a.nc", tmp_path / "c.nc"]
    with pytest.raises(InputError, match=r"2021-01-06.*--duplicates first"):
        read(paths, stream=stream)
    for rule, shift in {"first": 0, "last": 2, "mean": 1}.items():
        found = read(paths, stream=stream, duplicates=rule)
        np.testing.assert_array_equal(
            found - field(), np.repeat([0, shift, 2], [20, 4, 16]).reshape(10, 4)
        )


def test_times_that_mean_nothing(tmp_path):
    field().assign_coords(time=np.zeros(10)).to_netcdf(tmp_path / "a.nc")
    found = read(tmp_path / "a.nc", time="none")
    assert "time" not in found.coords
    np.testing.assert_array_equal(found.transpose("time", "x"), RAW + 0.5)


def test_a_variable_that_spells_the_date_is_no_series(tmp_path):
    series = {name: ("time", VALUES[:, k]) for k, name in enumerate("abc")}
    xr.Dataset({"date": ("time", 200101 + np.arange(40)), **series}).to_netcdf(tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="repeat the time: 'date'"):
        np.testing.assert_array_equal(read(tmp_path / "a.nc").T, VALUES)
    np.testing.assert_array_equal(read(tmp_path / "a.nc", drop=["date", "b"]).T, VALUES[:, ::2])


def test_a_term_of_a_formula_can_be_chosen(tmp_path):
    levels = ("lev", [0.5, 1], {"formula_terms": "sigma: lev ps: ps"})
    data = xr.Dataset({"ps": field(), "ta": field().expand_dims(lev=2)}, {"lev": levels})
    data.to_netcdf(tmp_path / "a.nc")
    assert read(tmp_path / "a.nc").name == "ta"
    np.testing.assert_array_equal(read(tmp_path / "a.nc", variable="ps"), field())


def test_several_variables_from_one_file_or_from_their_own(tmp_path):
    both = xr.Dataset({"u": field(), "v": -field()})
    both.to_netcdf(tmp_path / "both.nc")
    xr.testing.assert_equal(read(tmp_path / "both.nc", variable=["u", "v"]), both)
    for name in both:
        for half, times in enumerate((slice(5), slice(5, None))):
            both[name][times].to_netcdf(tmp_path / f"{name}.{half}.nc")
    xr.testing.assert_equal(read(tmp_path / "?.?.nc", variable=["u", "v"]), both)
    with pytest.raises(InputError, match="no variable 'w'"):
        read(tmp_path / "both.nc", variable=["u", "w"])
    np.savez(tmp_path / "a.npz", u=RAW, v=RAW[:, :2])
    found = read(tmp_path / "a.npz", variable=["u", "v"], time_axis=0)
    assert (found.u.sizes["time"], found.u.size, found.v.size) == (10, 40, 20)


def test_several_variables_of_tables(tmp_path):
    table = pd.DataFrame(VALUES, DAYS.rename("date"), NAMES)
    table.to_csv(tmp_path / "wide.csv")
    check(tmp_path / "wide.csv", names=NAMES[::2], values=VALUES[:, ::2], variable=NAMES[::2])
    long = table.melt(ignore_index=False, var_name="site", value_name="flow")
    long.assign(speed=-long["flow"]).to_csv(tmp_path / "long.csv")
    found = read(tmp_path / "long.csv", variable=["flow", "speed"])
    np.testing.assert_array_equal(found.to_dataarray(), [VALUES, -VALUES])


def test_zarr_keeps_its_zeros_unless_it_is_packed(tmp_path):
    zarr = pytest.importorskip("zarr")
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    named = {"_ARRAY_DIMENSIONS": ["time", "x"]}
    group.create_array("v", shape=(10, 4), dtype="i2", fill_value=0, attributes=named)[:] = RAW
    np.testing.assert_array_equal(read(tmp_path / "a.zarr"), RAW)
    group["v"].attrs["scale_factor"] = 0.5
    np.testing.assert_array_equal(read(tmp_path / "a.zarr" / "v"), np.where(RAW, RAW / 2, np.nan))
    bare = zarr.create_array(
        tmp_path / "b.zarr",
        shape=(10, 4),
        dtype="i2",
        attributes={"scale_factor": 0.5, "missing_value": 3},
    )
    bare[:] = RAW
    for stream in (False, True):
        np.testing.assert_array_equal(
            read(tmp_path / "b.zarr", stream=stream), np.where(RAW == 3, np.nan, RAW / 2)
        )


NINE_HOURS = datetime.timezone(datetime.timedelta(hours=9))
WEST = datetime.timezone(-datetime.timedelta(hours=3, minutes=30))


@pytest.mark.parametrize(
    ("attribute", "zone"),
    [
        (b"US/Eastern", "US/Eastern"),
        (b"Japan", "Japan"),
        (b"dateutil//usr/share/zoneinfo/Etc/GMT+3", "Etc/GMT+3"),
        (pickle.dumps(zoneinfo.ZoneInfo("Asia/Kolkata"), 0), "Asia/Kolkata"),
        (pickle.dumps(NINE_HOURS, 0), NINE_HOURS),
        (pickle.dumps(WEST, 0), WEST),
    ],
)
def test_the_zones_of_pandas_hdf5(tmp_path, attribute, zone):
    h5py = pytest.importorskip("h5py")
    local = DAYS.tz_localize(zone).as_unit("ns")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group("table")
        group.attrs.update(pandas_type=np.bytes_("frame"), nblocks=1)
        group["axis0"] = group["block0_items"] = np.array([b"a", b"b", b"c"])
        group["axis1"], group["block0_values"] = local.asi8, VALUES
        group["axis1"].attrs.update(kind=np.bytes_("datetime64"), tz=np.bytes_(attribute))
    assert str(check(tmp_path / "a.h5", local, "abc").index.tz) == str(local.tz)


def test_a_matlab_file_that_also_holds_objects(tmp_path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + b"\0" * (-len(content) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    reference = matrix(
        13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, b"\1\0\0\0")
    )
    scipy.io.savemat(tmp_path / "a.mat", {"u": VALUES})
    with (tmp_path / "a.mat").open("ab") as file:
        for name, kind in ((b"t", b"datetime"), (b"s", b"string")):
            file.write(
                matrix(17, element(1, name), element(1, b"MCOS"), element(1, kind), reference)
            )
    for options in ({}, {"variable": "u"}):
        found, messages = read_with_warnings(tmp_path / "a.mat", **options)
        np.testing.assert_array_equal(found, VALUES)
        assert not messages


def test_an_opendocument_spreadsheet(tmp_path):
    pytest.importorskip("python_calamine")
    pd.DataFrame(VALUES, DAYS.rename("date"), NAMES).to_excel(tmp_path / "a.ods", engine="odf")
    check(tmp_path / "a.ods")


def test_an_old_excel_workbook(tmp_path):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([["t", *NAMES], *([t, *row] for t, row in enumerate(VALUES.tolist()))]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(str(tmp_path / "a.xls"))
    check(tmp_path / "a.xls", range(40))


def test_grib(tmp_path):
    pytest.importorskip("cfgrib")
    eccodes = pytest.importorskip("eccodes")
    with (tmp_path / "a.grib").open("wb") as file:
        for day, row in zip(DAYS, RAW, strict=False):
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            keys = {"dataDate": int(f"{day:%Y%m%d}"), "dataTime": 0, "Ni": 2, "Nj": 2}
            eccodes.codes_set_key_vals(message, keys | {"bitsPerValue": 16})
            eccodes.codes_set_values(message, row + 250.0)
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    found = read(tmp_path / "a.grib")
    np.testing.assert_allclose(found, RAW.reshape(10, 2, 2) + 250, atol=0.01)
    assert list(found.indexes["valid_time"]) == list(DAYS[:10])
    assert [path.name for path in tmp_path.iterdir()] == ["a.grib"]
