import datetime
import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tvar_jax import InputError
from tvar_jax._labels import layout_from_arrays, layout_to_arrays, unwrap

DAYS = pd.date_range("2021-03-26", periods=4, name="day")


def through_a_file(data):
    values, layout = unwrap(data)
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **layout_to_arrays(layout))
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        return layout_from_arrays(dict(arrays)).data(values.reshape(layout.n_series, -1), 0)


@pytest.mark.parametrize(
    "columns",
    [
        pd.Index(["=é", "nul\0", ""], name="site"),
        pd.Index([1, "1", None], dtype=object),
        pd.Index([1.5, np.nan, -np.inf]),
        pd.Index([1, 2, 3], dtype="uint8", name=("a", 1)),
        pd.Index([1, None, 3], dtype="Int64"),
        pd.Index([True, False, True]),
        pd.Index([b"a", datetime.date(2020, 1, 1), pd.Timestamp("2020-01-01", tz="Asia/Tokyo")]),
        pd.Index([("a", 1), ("b",), "c"], tupleize_cols=False),
        pd.RangeIndex(10, 4, -2),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), (None, 1)], names=["site", None]),
        pd.CategoricalIndex(["x", "z", "y"], categories=["z", "y", "x", "w"], ordered=True),
        pd.interval_range(0, 3),
        pd.period_range("2020", periods=3, freq="Y"),
    ],
)
def test_column_labels_survive(columns):
    frame = pd.DataFrame(np.ones((4, 3)), DAYS, columns)
    frame.attrs = {"source": {"depths": (1, 2.5)}}
    restored = through_a_file(frame)
    pd.testing.assert_frame_equal(restored, frame, check_column_type=True)
    assert restored.attrs == frame.attrs


@pytest.mark.parametrize(
    "zone",
    [
        "UTC",
        "Europe/Berlin",
        "dateutil/Europe/Berlin",
        datetime.timezone(datetime.timedelta(hours=-3.5)),
    ],
)
def test_zone_and_frequency_survive(zone):
    try:
        series = pd.Series(1.0, pd.date_range("2021-03-26", periods=4, tz=zone), name=7)
    except AttributeError:
        pytest.skip("pandas 3.0 cannot use the zones of dateutil 4")
    pd.testing.assert_series_equal(through_a_file(series), series)


@pytest.mark.parametrize(
    "times",
    [DAYS, DAYS.tz_localize("Europe/Berlin"), xr.date_range("0001", periods=4, calendar="360_day")],
)
@pytest.mark.parametrize("stack", [False, True])
def test_coordinates_and_attributes_survive(times, stack):
    coords = {
        "time": ("time", times, {"axis": "T"}),
        "y": ("y", np.float32([1, 2]), {"range": np.float32([1, 2])}),
        "x": ["a", "b", "c"],
        "lat": (("y", "x"), np.arange(6.0).reshape(2, 3)),
        "owner": ("x", np.array(["p", None, "q"], object)),
        "season": ("time", list("wwss")),
        "issued": np.datetime64("2020-01-01"),
    }
    attrs = {"precision": np.int16(2), "flags": [1, "a"], "none": None, "empty": np.str_("")}
    field = xr.DataArray(np.ones((4, 2, 3)), coords, ("time", "y", "x"), "sst", attrs)
    field = field.stack(cell=("y", "x")) if stack else field
    restored = through_a_file(field)
    xr.testing.assert_identical(restored, field)
    assert type(restored.attrs["precision"]) is np.int16
    assert restored.y.dtype == np.float32


def stored(document, **arrays):
    return {"json": np.frombuffer(json.dumps(document).encode(), np.uint8), **arrays}


def typed(kind, *parts):
    return {"type": kind, "value": list(parts)}


FIRST_FORMAT = {
    "kind": "pandas",
    "space_shape": typed("tuple", 1),
    "time_axes": typed("tuple", 0),
    "time_shape": typed("tuple", 2),
    "timeline": typed(
        "dict",
        *("labels", typed("date_index", "day", {"type": "array", "value": "array_0"}, None, None)),
        *("calendar", typed("dict", "name", "months", "anchor", "end", "shift", -86400)),
        *("step", 1.0),
    ),
    "columns": typed("index", None, typed("objects", typed("tuple", 1), "a"), "str"),
    "is_series": False,
    "attrs": typed("dict"),
}


def test_the_first_saved_format_still_opens():
    months = np.array(["2019-12-31", "2020-01-31"], "M8[s]")
    layout = layout_from_arrays(stored(FIRST_FORMAT, array_0=months))
    assert layout.data(np.ones((1, 1)), 2).loc["2020-02-29", "a"] == 1


@pytest.mark.parametrize(
    "arrays",
    [
        {},
        stored([]),
        stored(FIRST_FORMAT),
        stored({**FIRST_FORMAT, "timeline": typed("future")}),
        stored(FIRST_FORMAT, array_0=np.array(["2020-01-31"], "M8[s]")),
    ],
)
def test_damaged_labels_are_explained(arrays):
    with pytest.raises(InputError, match="damaged"):
        layout_from_arrays(arrays)
