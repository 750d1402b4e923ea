"""Times, stations and gaps, as the CF conventions and each library have them."""

import datetime
import warnings

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.read.samples import DAYS, VALUES, read_with_warnings
from tests.read.test_conventions import RAW, field, stored
from tests.read.test_gridded import FIELD, MONTHS, quietly, save
from tvar_jax import InputError, read
from tvar_jax._labels import match, unwrap


def forecasts(starts, steps):
    """Each value is the hour at which it is valid."""
    starts, steps = pd.to_datetime(starts), pd.to_timedelta(steps, "h")
    valid = np.add.outer(starts.to_numpy(), steps.to_numpy())
    hours = (valid - np.datetime64("2021-01-01")) / np.timedelta64(1, "h")
    coords = {
        "time": ("time", starts, {"standard_name": "forecast_reference_time"}),
        "step": ("step", steps, {"standard_name": "forecast_period"}),
        "valid_time": (("time", "step"), valid, {"standard_name": "time"}),
    }
    return xr.DataArray(hours[:, :, None] + [0, 0.5], coords, ("time", "step", "x"), "v")


def write_grib(path, times):
    pytest.importorskip("cfgrib")
    eccodes = pytest.importorskip("eccodes")
    with path.open("wb") as file:
        for day, step in times:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            keys = {"dataDate": 20210101 + day, "dataTime": 0, "step": step, "Ni": 2, "Nj": 2}
            eccodes.codes_set_key_vals(message, keys | {"bitsPerValue": 16})
            eccodes.codes_set_values(message, 24.0 * day + step + np.arange(4))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


def check_hours(found, hours):
    expected = pd.Timestamp("2021-01-01") + pd.to_timedelta(hours, "h")
    assert list(found.indexes["valid_time"]) == list(expected)
    assert_allclose(found.values.reshape(len(expected), -1)[:, 0], hours, atol=0.01)


@pytest.mark.parametrize("options", [{}, {"time": "valid_time"}, {"stream": True}])
def test_starts_and_steps_make_one_axis_without_their_padding(tmp_path, options):
    pytest.importorskip("dask")
    times = [(day, step) for day in range(3) for step in (6, 12, 18, 24)][3:-1]
    check_hours(quietly(write_grib(tmp_path / "a.grib", times), **options), range(24, 72, 6))


def test_grib_files_of_one_step_are_labelled_by_their_valid_times(tmp_path):
    for step in range(0, 12, 3):
        write_grib(tmp_path / f"f{step}.grib", [(0, step)])
    check_hours(quietly(tmp_path), range(0, 12, 3))


@pytest.mark.parametrize("pick", [np.s_[0, 0], np.s_[:, 0], np.s_[0, :], np.s_[:, :]])
@pytest.mark.parametrize("one_start", [True, False])
def test_netcdf_files_of_one_step_likewise(tmp_path, pick, one_start):
    for k in range(3):
        start, step = (DAYS[0], 6 + 24 * k) if one_start else (DAYS[k], 6)
        save(tmp_path, forecasts([start], [step])[pick], f"{k}.nc")
    check_hours(quietly(tmp_path), [6, 30, 54])


def test_starts_and_steps_in_memory_and_where_they_overlap(tmp_path):
    given = forecasts(DAYS[:3], [12, 24])
    for axis in (None, "valid_time"):
        values, layout = unwrap(given, axis)
        assert_array_equal(values[0], range(12, 73, 12))
    assert layout.offset(match(layout, given[1:])[1]) == 2
    with pytest.warns(UserWarning, match="overlap.*select"):
        assert read(save(tmp_path, forecasts(DAYS[:3], [24, 48]))).shape == (3, 2, 2)


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("kind", ["U", "S"])
def test_stations_are_aligned_by_name(tmp_path, numbered, kind):
    names = ("x", np.array(["ab", "c", "def", "g"], kind), {"cf_role": "timeseries_id"})
    whole = field().to_dataset().assign(name=names, lat=("x", [1.0, 2, 3, 4]))
    parts = [whole.isel(time=slice(5)), whole.isel(time=slice(5, None), x=[2, 0, 3, 1])]
    parts = [part.assign_coords(x=range(4)) if numbered else part for part in parts]
    paths = [save(tmp_path, part, f"{k}.nc") for k, part in enumerate(parts)]
    assert_array_equal(quietly(paths), field())
    first, later = (part.drop_vars("lat") for part in parts)
    assert_array_equal(match(unwrap(first)[1], later)[0].T, field()[5:])
    save(tmp_path, parts[1].isel(x=[0, 1, 2]), "1.nc")
    with pytest.raises(InputError, match="only some have"):
        read(paths)


@pytest.mark.parametrize("stream", [False, True])
def test_zarr_fill_values_are_gaps(tmp_path, stream):
    zarr = pytest.importorskip("zarr")
    gappy = field().where(RAW > 5)
    packing = {"dtype": "u2", "scale_factor": 0.5, "_FillValue": 0}
    gappy.to_zarr(tmp_path / "a", zarr_format=2, encoding={"v": packing}, consolidated=False)
    assert_array_equal(quietly(tmp_path / "a", stream=stream), gappy)
    for place, names in (("b/v", ["time", "x"]), ("c", ["time", "x"]), ("d", None)):
        zarr.open_group(tmp_path / "b")
        shape = {"shape": (10, 4), "chunks": (5, 4), "dtype": "i2", "dimension_names": names}
        zarr.create_array(tmp_path / place, fill_value=-9999, **shape)[:5] = RAW[:5]
        found = quietly(tmp_path / place, stream=stream)
        assert_array_equal(found, np.where(RAW < 60, RAW, np.nan))
        assert unwrap(found, None if names else 0)[1].n_times == 10


def test_the_labels_of_hdf5_dimensions_name_the_time(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"] = RAW
        file["u"].dims[0].label, file["u"].dims[1].label = "time", "x"
    assert_array_equal(unwrap(quietly(tmp_path / "a.h5"))[0], RAW.T)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["time"] = np.arange(10)
        file["time"].attrs["units"] = np.bytes_("days since 2021-01-01")
    assert list(quietly(tmp_path / "a.h5").indexes["time"]) == list(DAYS[:10])


def test_hdf5_with_a_scale_on_its_time_alone(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file["u"], file["t"] = RAW, np.arange(10) / 4
        file["t"].make_scale()
        file["u"].dims[0].attach_scale(file["t"])
    values, layout = unwrap(quietly(tmp_path / "a.h5"))
    assert_array_equal(values, RAW.T)
    assert layout.step == 0.25


def test_a_lead_that_only_its_long_name_marks_does_not_keep_files_apart(tmp_path):
    for k in range(3):
        lead = (), 6 * k, {"long_name": "forecast_period"}
        FIELD.isel(time=[k]).assign_coords(lead=lead).to_netcdf(tmp_path / f"a{k}.nc")
    assert_array_equal(quietly(tmp_path), FIELD[:3])


def test_sums_from_one_start_keep_their_times():
    dataset = FIELD.assign_coords(time=("time", MONTHS, {"bounds": "edges"})).to_dataset()
    start = np.full(len(MONTHS), np.datetime64("1990-01-01"))
    dataset["edges"] = ("time", "nv"), np.column_stack([start, MONTHS])
    assert list(unwrap(dataset)[1].timeline.labels) == list(MONTHS)


@pytest.mark.parametrize("date", [{"date": "%F"}, {"year": "%Y", "month": "%m", "day": "%d"}])
def test_a_markets_hours_run_to_25_on_the_day_that_the_clocks_go_back(tmp_path, date):
    starts = pd.date_range("2021-10-30", periods=73, freq="h", tz="Europe/Madrid")
    hours = 1 + (starts - starts.normalize()) // pd.Timedelta("1h")
    columns = {name: starts.strftime(form) for name, form in date.items()}
    table = pd.DataFrame(columns | {"hour": hours, "price": np.cos(np.arange(73))})
    table.to_csv(tmp_path / "a.csv", index=False)
    found = quietly(tmp_path / "a.csv", timezone="Europe/Madrid")
    assert list(found.index) == list(starts + pd.Timedelta("1h"))
    with pytest.raises(InputError, match=r"hour 25.*timezone"):
        read(tmp_path / "a.csv")


def test_serial_days_take_their_hour_column(tmp_path):
    hours = np.arange(72)
    table = pd.DataFrame({"date": 44197 + hours // 24, "hour": hours % 24, "a": np.cos(hours)})
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(UserWarning, match="serial days"):
        assert list(read(tmp_path / "a.csv").index) == list(pd.date_range("2021", None, 72, "h"))


def test_floats_that_still_carry_their_packing_are_named_with_both_readings(tmp_path):
    stale = xr.full_like(FIELD, 285.0).assign_attrs(scale_factor=0.01, add_offset=273.15)
    with pytest.warns(UserWarning, match="285 was read as 276"):
        unwrap(stale)
    path = stored(tmp_path / "a.nc", "f4", 0 * RAW + 285, scale_factor=0.01, add_offset=273.15)
    with pytest.warns(UserWarning, match="285 was read as 276"):
        read(path)


def test_an_unsigned_range_is_read_as_unsigned(tmp_path):
    path = stored(tmp_path / "a.nc", "i1", 2 * RAW, _Unsigned="true", valid_range=np.int8([0, -6]))
    assert_array_equal(quietly(path), 2 * RAW)


def test_the_areas_of_an_unstructured_grid_are_its_weights(tmp_path):
    areas = ("x", [1.0, 4, 9, 16], {"standard_name": "cell_area"})
    cells = field().assign_coords(lat=("x", [0, 10, 50, 80]), lon=("x", [0, 5, 9, 70]))
    dataset = cells.assign_attrs(cell_measures="area: size").to_dataset().assign(size=areas)
    for data in (dataset, quietly(save(tmp_path, dataset))):
        assert_allclose(unwrap(data)[1].weights("coslat"), [0.25, 0.5, 0.75, 1])


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_mean_that_is_stamped_at_its_end_lies_in_its_own_month(tmp_path, calendar):
    edges = xr.date_range("2000", periods=25, freq="MS", calendar=calendar).to_numpy()
    dataset = FIELD.assign_coords(time=("time", edges[1:], {"bounds": "edges"})).to_dataset()
    dataset["edges"] = ("time", "nv"), np.column_stack([edges[:-1], edges[1:]])
    encoding = {"time": {"units": "days since 2000-01-01"}}
    for data in (dataset, quietly(save(tmp_path, dataset, encoding=encoding))):
        layout = unwrap(data)[1]
        assert list(layout.timeline.labels.month) == list(MONTHS.month)
        assert layout.time_unit == "months"
    dataset.sst.attrs = {"cell_methods": "time: point"}
    assert unwrap(dataset)[1].timeline.labels[0].month == 2


@pytest.mark.parametrize(
    ("values", "units"),
    [
        (np.arange(24) - 6, "months since 2000/07/01"),
        (np.arange(24) + 480, "months since 19600101"),
        (np.arange(24) + 480, "months since Jan 1960"),
        ((MONTHS - pd.Timestamp("1960")).days, "days since 19600101"),
        ((MONTHS - pd.Timestamp("1999-07-02")).days * 24, "hours since 1999/07/02 00:00"),
        (MONTHS.strftime("%Y%m").astype(float), "month as %Y%m.%f"),
    ],
)
def test_origins_and_absolute_times_in_files_and_in_memory(tmp_path, values, units):
    coded = FIELD.assign_coords(time=("time", values, {"units": units}))
    for data in (coded, quietly(save(tmp_path, coded))):
        assert list(unwrap(data)[1].timeline.labels) == list(MONTHS)


def test_absolute_days_keep_their_calendar(tmp_path):
    days = xr.date_range("2001-02-20 12:00", periods=24, calendar="360_day")
    attributes = {"units": "day as %Y%m%d.%f", "calendar": "360_day"}
    coded = FIELD.assign_coords(time=("time", days.strftime("%Y%m%d.5").astype(float), attributes))
    assert list(quietly(save(tmp_path, coded)).indexes["time"]) == list(days)


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian"])
@pytest.mark.parametrize("year", [2261, 1677])
def test_files_on_both_sides_of_the_range_of_nanoseconds(tmp_path, calendar, year):
    attributes = {"units": f"days since {year}-01-01", "calendar": calendar}
    for k in range(2):
        days = 30 * np.arange(12 * k, 12 * k + 12) + 10
        save(tmp_path, FIELD[:12].assign_coords(time=("time", days, attributes)), f"{k}.nc")
    found = quietly(tmp_path).time.values
    assert_array_equal(cftime.date2num(found, **attributes), 30 * np.arange(24) + 10)


def workbook(path, times, spelling):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["time", "a", "b", "c"])
    for number, (time, row) in enumerate(zip(times, VALUES.tolist(), strict=True), 2):
        book.active.append([time / datetime.timedelta(1), *row])
        book.active.cell(number, 1).number_format = spelling
    book.save(path)
    return path


@pytest.mark.parametrize(("step", "spelling"), [("250ms", "[h]:mm:ss.000"), ("90min", "h:mm")])
def test_durations_in_a_workbook(tmp_path, step, spelling):
    times = pd.timedelta_range(0, periods=40, freq=step)
    assert list(quietly(workbook(tmp_path / "a.xlsx", times, spelling)).index) == list(times)


def test_errors_in_an_old_workbook_are_named(tmp_path):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    for (i, j), value in np.ndenumerate(VALUES):
        sheet.write(i, j, value)
    sheet.row(4).set_cell_error(1, "#DIV/0!")
    book.save(str(tmp_path / "a.xls"))
    with pytest.warns(UserWarning, match="1 cells, from B5, hold an error"):
        assert np.isnan(read(tmp_path / "a.xls").iloc[4, 1])


def test_a_zoned_column_of_pandas_hdf5(tmp_path):
    h5py, local = pytest.importorskip("h5py"), DAYS.tz_localize("Asia/Tokyo").as_unit("ns")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group("table")
        group.attrs.update(pandas_type=np.bytes_("frame"), nblocks=2)
        group["axis0"], group["axis1"] = np.array([b"when", b"a", b"b", b"c"]), np.arange(40)
        group["block0_items"], group["block0_values"] = group["axis0"][1:], VALUES
        group["block1_items"], group["block1_values"] = group["axis0"][:1], local.asi8[:, None]
        kind = {"value_type": np.bytes_("datetime64[ns]"), "tz": np.bytes_("Asia/Tokyo")}
        group["block1_values"].attrs.update(kind)
    assert quietly(tmp_path / "a.h5").index.equals(local)


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
@pytest.mark.parametrize("elapsed", [False, True])
def test_a_zoned_date_with_an_hour_as_the_clocks_change(tmp_path, start, elapsed):
    pytest.importorskip("pyarrow")
    times = pd.date_range(start, periods=80, freq="h", tz="Europe/Berlin")
    hours = (times - times.normalize()) // pd.Timedelta("1h") if elapsed else times.hour
    table = pd.DataFrame({"date": times.normalize(), "hour": hours, "a": np.cos(np.arange(80))})
    table.to_parquet(tmp_path / "a.parquet")
    assert list(quietly(tmp_path / "a.parquet").index) == list(times)


@pytest.mark.parametrize("pattern", ["", "*/*.parquet"])
def test_parquet_keeps_the_column_that_parts_it(tmp_path, pattern):
    pytest.importorskip("pyarrow")
    table = pd.DataFrame({"year": MONTHS.year, "month": MONTHS.month, "a": VALUES[:24, 0]})
    table.to_parquet(tmp_path / "data", partition_cols="year")
    found = quietly(tmp_path / "data" / pattern)
    assert list(found.index) == list(MONTHS)
    assert_array_equal(found, VALUES[:24, :1])


def packets(rate, size, seed=0):
    late = np.random.default_rng(seed).choice([0, 0, 0.004, 0.008, 0.016], 1200 // size)
    return (50 + np.arange(1200) / rate + np.repeat(late, size)).round(3)


@pytest.mark.parametrize(("rate", "size"), [(256, 12), (300, 20), (128, 10)])
def test_packets_that_are_stamped_on_arrival_keep_their_order(tmp_path, rate, size):
    table = pd.DataFrame({"time": packets(rate, size), "a": np.cos(np.arange(1200)).round(4)})
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(UserWarning, match="stamped on arrival"):
        values, layout = unwrap(read(tmp_path / "a.csv"))
    assert_array_equal(values[0], table["a"])
    assert layout.step == pytest.approx(1 / rate, rel=2e-3)


@pytest.mark.parametrize(
    "rows", [np.r_[:600, 590:1200], np.arange(1200).repeat(2), np.tile(np.arange(200), 6)]
)
def test_times_that_truly_repeat_are_refused(rows):
    table = pd.DataFrame({"a": np.cos(np.arange(len(rows)))}, (rows / 256).round(3))
    with warnings.catch_warnings(action="error"), pytest.raises(InputError, match="repeated"):
        unwrap(table)


@pytest.mark.parametrize("columns", ["One", "No", "Multi"])
@pytest.mark.parametrize(("separator", "mark"), [("\t", "."), ("\t", ","), (",", ".")])
def test_labview(tmp_path, columns, separator, mark):
    def cells(k):
        time = f"{k * 1.953125e-5:.6f}" * (columns != "No")
        own = [[time] * (columns == "Multi" or not j) + [str(v)] for j, v in enumerate(VALUES[k])]
        return [cell.replace(".", mark) for part in own for cell in part]

    names = ["X_Value", "a", "X_Value", "b c", "X_Value", "d"]
    names = names if columns == "Multi" else ["X_Value", *names[1::2]]
    segment = [
        ["Channels", "3"],
        ["Samples", "20", "20", "20"],
        ["X0", *[f"0{mark}0E+0"] * 3],
        ["Delta_X", *[f"1{mark}953125E-5"] * 3],
        ["***End_of_Header***", ""],
        [*names, "Comment"],
    ]
    rows = [["LabVIEW Measurement", ""], ["Separator", "Tab" if separator == "\t" else "Comma"]]
    rows += [["Decimal_Separator", mark], ["X_Columns", columns], ["***End_of_Header***", ""]]
    rows += [*segment, *map(cells, range(20)), ["", ""], *segment, *map(cells, range(20, 40))]
    (tmp_path / "a.lvm").write_text("\r\n".join(map(separator.join, rows)))
    found, messages = read_with_warnings(tmp_path / "a.lvm")
    assert (list(found.columns), messages) == (["a", "b c", "d"], [])
    assert_array_equal(found, VALUES)
    assert_allclose(found.index, 1.953125e-5 * np.arange(40))
