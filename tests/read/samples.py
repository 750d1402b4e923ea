"""One small table, and ways to write and read it."""

import warnings

import numpy as np
import pandas as pd

from tvar_jax._read import read

NAMES = ["Zürich", "north gate", "c"]
VALUES = np.random.default_rng(0).normal(500, 900, (40, 3)).round(2)
DAYS = pd.date_range("2021-01-01", periods=40)
HOURS = pd.date_range("2021-02-01", periods=40, freq="h")
MONTHS = pd.date_range("1995-01-01", periods=40, freq="MS")


def lines(times=None, separator=",", number=str, time_name="date", names=NAMES, values=VALUES):
    """The table's header and rows. `times` are the first fields as text; False leaves them out."""
    rows = [list(names)] + [[number(value) for value in row] for row in values.tolist()]
    if times is not False:
        times = DAYS.strftime("%Y-%m-%d") if times is None else times
        rows = [[str(time), *row] for time, row in zip([time_name, *times], rows, strict=True)]
    return [separator.join(row) for row in rows]


def write(folder, rows, name="table.csv", encoding="utf-8", end="\n"):
    path = folder / name
    path.write_bytes((end.join(rows) + end).encode(encoding))
    return path


def read_with_warnings(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = read(path, **options)
    return data, [str(warning.message) for warning in caught]


def check(path, index=DAYS, names=NAMES, values=VALUES, warns=None, **options):
    """Assert that a file gives the table, with exactly the one warning expected or none."""
    table, messages = read_with_warnings(path, **options)
    np.testing.assert_array_equal(table.to_numpy(), values)
    assert list(table.columns) == list(names)
    assert list(table.index) == list(index)
    assert len(messages) == (warns is not None), messages
    assert warns is None or warns in messages[0]
    return table
