import decimal

import dask.array as da
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tvar_jax import InputError
from tvar_jax._labels import like, match, unwrap

DAYS = pd.date_range("2020-01-01", periods=6, name="time")
NUMBERS = np.arange(36.0).reshape(6, 2, 3)


def field(values=NUMBERS):
    coords = {
        "time": DAYS,
        "lat": ("lat", [90.0, 60.0], {"units": "degrees_north"}),
        "lon": [0.1, 0.2, 0.3],
        "area": (("lat", "lon"), np.ones((2, 3))),
        "weekday": ("time", DAYS.day_of_week),
        "height": 2.0,
    }
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "sst", {"units": "K"})


def frame():
    return pd.DataFrame(NUMBERS[:, 0], DAYS, pd.Index(["a", "b", "c"], name="site"))


@pytest.mark.parametrize("wrap", [np.asarray, field, lambda x: pd.DataFrame(x[:, 0], copy=False)])
def test_values_are_a_view_in_their_own_dtype(wrap):
    numbers = NUMBERS.astype(np.uint8)
    values, _ = unwrap(wrap(numbers), time_axis=0)
    assert values.dtype == np.uint8
    assert values.shape[-1] == 6
    assert np.shares_memory(values, numbers)


def test_mapped_and_device_arrays_keep_their_type(tmp_path):
    np.save(tmp_path / "data.npy", NUMBERS)
    assert isinstance(unwrap(np.load(tmp_path / "data.npy", mmap_mode="r"), 0)[0], np.memmap)
    assert isinstance(unwrap(jnp.asarray(NUMBERS, jnp.bfloat16), 0)[0], jax.Array)


@pytest.mark.parametrize("convert", [da.from_array, jnp.asarray])
def test_lazy_and_device_fields_are_sorted_and_gapped_in_place(convert):
    numbers = convert(NUMBERS.astype(np.int16))
    values, _ = unwrap(field(numbers).isel(time=[5, 0, 1, 4, 3]))
    assert isinstance(values, type(numbers))
    expected = np.moveaxis(NUMBERS, 0, -1).copy()
    expected[..., 2] = np.nan
    np.testing.assert_array_equal(values, expected)


MASKED = np.ma.masked_equal([[1, 99, 3], [4, 5, 6]], 99)


@pytest.mark.parametrize(
    "data",
    [
        MASKED,
        list(MASKED),
        da.from_array(MASKED),
        [[1, None, 3], [4, decimal.Decimal(5), 6]],
        pd.DataFrame({"a": pd.array([1, pd.NA, 3], "Int64"), "b": [4, 5, 6]}),
        pd.DataFrame({"a": pd.array([1, None, 3], "double[pyarrow]"), "b": [4, 5, 6]}),
        pd.DataFrame({"a": [1, pd.NA, 3], "b": pd.Categorical([4, 5, 6])}),
        xr.DataArray(MASKED.data, dims=("x", "time"), attrs={"_FillValue": 99}),
        xr.DataArray(
            2 * MASKED.data, dims=("x", "time"), attrs={"missing_value": 198, "scale_factor": 0.5}
        ),
    ],
)
def test_every_mark_of_a_missing_value_becomes_nan(data):
    np.testing.assert_array_equal(unwrap(data)[0], [[1, np.nan, 3], [4, 5, 6]])
    assert MASKED.data[0, 1] == 99


def test_undecoded_times_are_decoded():
    stored = field().assign_coords(
        time=("time", [0, 31, 59, 90, 120, 151], {"units": "days since 2001-01-01"})
    )
    _, layout = unwrap(stored)
    assert layout.time_labels([6])[0] == pd.Timestamp("2001-07-01")


@pytest.mark.parametrize(
    ("data", "time_axis", "message"),
    [
        (NUMBERS + 1j, None, "complex"),
        (np.array([["1", "2"]]), None, "text"),
        ([[1, 2], [3]], None, "differ in length"),
        ([[1, None], [3, "x"]], None, r"'x' at \(1, 1\)"),
        ("trips.csv", None, "tv.read"),
        ({"a": [1, 2]}, None, "is a dict"),
        (np.empty((3, 0)), None, r"shape \(3, 0\)"),
        (NUMBERS, 3, "from -3 to 2"),
        (NUMBERS, (0, -3), "only once"),
        (field(), "day", "'time', 'lat', 'lon'"),
        (xr.DataArray(NUMBERS), None, "time_axis"),
        (xr.Dataset(), None, "0 variables"),
        (frame().assign(note="x", flag="y"), None, "'note'.*'flag'"),
        (
            frame().assign(b=["1", "2", "oops", "4", "5", "6"]),
            None,
            "'b'.*'oops' at row 2020-01-03",
        ),
        (frame().reset_index(), None, r"set_index\('time'\)"),
        (frame() * 1j, None, "real numbers"),
        (frame().T, None, "time_axis=1"),
        (frame().set_axis(DAYS.strftime("%Y-%m-%d")).T, None, "time_axis=1"),
    ],
)
def test_unusable_data_is_explained(data, time_axis, message):
    with pytest.raises(InputError, match=message):
        unwrap(data, time_axis)


@pytest.mark.parametrize(
    ("data", "time_axis"),
    [
        (NUMBERS, 1),
        (NUMBERS[0, 0], None),
        (frame(), None),
        (frame().T, "columns"),
        (frame()["a"], None),
        (field(), None),
        (field().transpose("lat", "time", "lon").rename(time="when"), None),
        (field().stack(cell=("lat", "lon")), None),
        (field().isel(lat=0, lon=0), None),
    ],
)
def test_values_go_back_into_the_same_container(data, time_axis):
    values, layout = unwrap(data, time_axis)
    matrix = values.reshape(layout.n_series, layout.n_times)
    for restored in (layout.data(matrix, 0), like(layout, data, matrix)):
        assert type(restored) is type(data)
        assert np.array_equal(restored, data)
        if isinstance(data, xr.DataArray):
            xr.testing.assert_identical(restored, data)
        elif not isinstance(data, np.ndarray):
            assert restored.equals(data)


def test_a_dataset_with_one_variable_and_its_bounds_is_that_variable():
    dataset = xr.Dataset(
        {"sst": field(), "time_bnds": (("time", "nv"), np.zeros((6, 2))), "crs": 0}
    )
    assert unwrap(dataset)[1].space_shape == (2, 3)


def test_a_coordinate_can_be_named_as_time():
    steps = (
        field()
        .rename(time="record")
        .assign_coords(record=range(6), hour=("record", [0, 6, 12, 18, 30, 36]))
    )
    _, layout = unwrap(steps, "hour")
    assert (layout.n_times, layout.step) == (7, 6)


@pytest.mark.parametrize("axes", [(1, 2), (2, 0)])
@pytest.mark.parametrize("wrap", [np.asarray, xr.DataArray])
def test_several_time_axes_merge_in_c_order(axes, wrap):
    values, layout = unwrap(wrap(NUMBERS), axes)
    expected = np.moveaxis(NUMBERS, axes, (1, 2))
    assert np.array_equal(values, expected.reshape(len(expected), -1))
    assert np.array_equal(like(layout, wrap(NUMBERS), values), NUMBERS)
    later, new = match(layout, layout.data(values[:, :4], layout.n_times))
    assert np.array_equal(later, values[:, :4])
    assert new.n_times == 4


def test_modes_are_numbered_from_one():
    _, layout = unwrap(field())
    modes = layout.spatial(np.arange(12).reshape(6, 2))
    assert modes.sel(lat=60, lon=0.1, mode=2) == 7
    assert layout.temporal(np.eye(5), 1).sel(time=DAYS[1], mode=1) == 1
    _, layout = unwrap(frame())
    assert layout.spatial(np.eye(3)).loc["b", "mode_2"] == 1
    assert layout.temporal(1j * np.eye(5), 1, "eigenvalue").loc[DAYS[1], "eigenvalue_1"] == 1j


def test_cells_are_described_by_their_labels():
    assert unwrap(frame())[1].describe(1, 2) == "series 'b' at time 2020-01-03"
    assert unwrap(field())[1].describe(4) == "series (lat=60.0, lon=0.2)"
    assert unwrap(NUMBERS)[1].describe(3, 1) == "series (1, 1) at time 1"


def test_changing_the_input_or_a_result_leaves_the_layout_alone():
    data = frame().set_axis(DAYS.copy())
    values, layout = unwrap(data)
    data.index.name = "changed"
    layout.data(values, 0).index.name = "changed"
    assert layout.data(values, 0).index.name == "time"


@pytest.mark.parametrize(
    ("data", "other"),
    [
        (frame(), frame()[["c", "a", "b"]]),
        (
            frame().set_axis([1, 2, 3], axis=1),
            frame()[["c", "a", "b"]].set_axis(["3", "1", "2"], axis=1),
        ),
        (frame(), frame().to_numpy()),
        (frame(), xr.DataArray(frame()[["c", "a", "b"]])),
        (xr.DataArray(frame()), frame()[["c", "a", "b"]]),
        (field(), field().isel(lat=[1, 0], lon=[2, 0, 1]).transpose("lon", "time", "lat")),
        (field(), field().assign_coords(lon=field().lon.astype(np.float32))[..., ::-1]),
        (field(), NUMBERS),
    ],
)
def test_new_series_are_matched_by_label_and_given_back_in_their_own_order(data, other):
    expected, layout = unwrap(data)
    values, _ = match(layout, other)
    assert np.array_equal(values, expected)
    assert np.array_equal(like(layout, other, values.reshape(layout.n_series, -1)), other)


def test_stations_are_matched_by_the_names_along_their_dimension():
    stations = xr.DataArray(
        NUMBERS[:, 0], {"name": ("station", ["x", "y", "z"])}, ("time", "station")
    )
    values, layout = unwrap(stations)
    assert np.array_equal(match(layout, stations[:, ::-1])[0], values)


@pytest.mark.parametrize(
    ("data", "last", "offset"),
    [(frame(), frame().iloc[-1], 5), (field(), field()[-1], 5), (NUMBERS, NUMBERS[-1], None)],
)
def test_a_single_time_is_matched(data, last, offset):
    whole, layout = unwrap(data[:4], 0)
    values, new = match(layout, last)
    assert np.array_equal(values.ravel(), np.ravel(last))
    assert values.shape == (*whole.shape[:-1], 1)
    assert layout.offset(new) == offset


@pytest.mark.parametrize(
    ("data", "other", "message"),
    [
        (frame(), frame().rename(columns={"b": "z"}), "'b' missing, and 'z' not in the fit"),
        (frame(), frame()[["a", "a", "b"]], "'a' occurs more than once"),
        (frame(), frame().to_numpy().T, "6 series.*has 3"),
        (field(), field().assign_coords(lat=[90, 50]), "lat.*60.0 missing"),
        (field(), field().rename(lat="y"), "lie along"),
    ],
)
def test_other_series_are_named(data, other, message):
    with pytest.raises(InputError, match=message):
        match(unwrap(data)[1], other)


def test_coslat_is_the_root_of_the_cosine_and_positive_at_the_pole():
    weights = unwrap(field().transpose("lon", "lat", "time"))[1].weights("coslat")
    np.testing.assert_allclose(weights, [0, 0.5**0.5] * 3, atol=2e-6)
    assert (weights > 0).all()


@pytest.mark.parametrize(
    ("data", "weights", "expected"),
    [
        (frame(), pd.Series({"c": 3, "spare": 9, "a": 1, "b": 2}), [1, 2, 3]),
        (frame(), {"c": 3, "a": 1, "b": 2}, [1, 2, 3]),
        (frame(), [1, 2, 3], [1, 2, 3]),
        (field(), xr.DataArray([2, 1], {"lat": [60, 90]}), [1, 1, 1, 2, 2, 2]),
        (field(), field()[0].T, range(6)),
        (field(), [[1], [2]], [1, 1, 1, 2, 2, 2]),
    ],
)
def test_weights_are_matched_by_label_and_broadcast(data, weights, expected):
    assert np.array_equal(unwrap(data)[1].weights(weights), expected)


@pytest.mark.parametrize(
    ("data", "weights", "message"),
    [
        (frame(), "coslat", "latitude"),
        (field().rename(lat="y").assign_coords(y=[1, 2]), "coslat", "latitude"),
        (field().assign_coords(lat=[100, 200]), "coslat", "100 to 200"),
        (field(), "area", "unknown"),
        (field(), [1, 2, 3], r"shape \(3,\)"),
        (field(), field(), "vary along time"),
        (frame(), pd.Series({"a": 1, "b": 2}), "'c' missing"),
    ],
)
def test_unusable_weights_are_explained(data, weights, message):
    with pytest.raises(InputError, match=message):
        unwrap(data)[1].weights(weights)
