"""Gap codes, flags, failures and repeats, which must not pass for readings."""

import gzip

import numpy as np
import pandas as pd
import pytest

from tests.read.samples import DAYS, NAMES, VALUES, check, lines, read_with_warnings, write
from tvar_jax import InputError, read
from tvar_jax._labels import unwrap

RANDOM = np.random.default_rng(0)


def test_each_column_is_judged_for_gap_codes_by_its_own_values(tmp_path):
    table = pd.DataFrame(
        {
            "direction": np.arange(200) * 1.8,
            "speed": RANDOM.gamma(4, 2, 200).round(1),
            "sensor": RANDOM.uniform(600, 2000, 200).round(),
            "count": RANDOM.poisson(0.3, 200) * 100,
            "humidity": RANDOM.normal(90, 15, 200).round().clip(0, 100),
        },
        pd.date_range("2020", periods=200, name="date"),
    )
    table.iloc[20:25, :3] = 999, 99, -200
    table.to_csv(tmp_path / "a.csv")
    _, messages = read_with_warnings(tmp_path / "a.csv")
    assert [message.partition(", far")[0] for message in messages] == [
        "999 occurs 5 times in 'direction'",
        "99 occurs 5 times in 'speed'",
        "-200 occurs 5 times in 'sensor'",
    ]
    assert "--missing speed=99" in messages[1]
    for missing in ({"direction": 999, "speed": [99], "sensor": -200}, [999, "speed=99", -200]):
        found, messages = read_with_warnings(tmp_path / "a.csv", missing=missing)
        assert not messages
        assert found.isna().sum().tolist() == [5, 5, 5, 0, 0]
    with pytest.raises(InputError, match="no series 'sped'"):
        read(tmp_path / "a.csv", missing={"sped": 99})


@pytest.mark.parametrize(
    "word", ["#DIV/0!", "#VALUE!", "#ZAHL!", "#NAME?", "Err:502", "MM", "***", "####", "-1.#IND"]
)
def test_a_failure_among_numbers_is_a_gap(tmp_path, word):
    rows = lines(number=lambda value: word if value < -600 else str(value))
    check(write(tmp_path, rows), values=np.where(VALUES < -600, np.nan, VALUES), warns=word)


def test_flags_after_values(tmp_path):
    rows = [
        "unit,geo\\TIME_PERIOD\t2001 \t2002 \t2003 \t2004 ",
        "NR,AA\t10.5 \t11 b\t: \t13 p",
        "NR,BB\t20 bep\t: c\t-22.5 \t23 p",
        "NR,CC\t30 \t31 \t: @C\t33 p",
    ]
    values = [[10.5, 20, 30], [11, np.nan, 31], [np.nan, -22.5, np.nan], [13, 23, 33]]
    check(write(tmp_path, rows), range(2001, 2005), ["NR,AA", "NR,BB", "NR,CC"], values, "flags")


def test_a_multiplier_is_no_flag(tmp_path):
    rows = lines(number=lambda value: "5 k" if value == VALUES[7, 1] else str(value))
    with pytest.raises(InputError, match="'5 k'"):
        read(write(tmp_path, rows))


@pytest.mark.parametrize("blank", ["", ",,,"])
def test_tables_one_below_another(tmp_path, blank):
    rows = [
        "Returns, made up",
        blank,
        "  By value",
        *lines(),
        blank,
        blank,
        "  By count",
        *lines(values=-VALUES),
    ]
    path = write(tmp_path, [*rows, blank, "Copyright 2020"])
    with pytest.raises(InputError, match=r"'1: By value', '2: By count'.*--table 1"):
        read(path)
    check(path, table=1)
    check(path, table="count", values=-VALUES)
    with pytest.raises(InputError, match="no single one"):
        read(path, table="By")


def test_a_header_repeated_after_an_empty_line_is_one_table(tmp_path):
    rows = lines()
    check(write(tmp_path, [*rows[:21], "", rows[0], *rows[21:]]))


def test_openfoam_vectors(tmp_path):
    values = RANDOM.normal(size=(30, 6)).round(4)
    head = ["# Probe 0 (0 1 0)", "# Probe 1 (0 2 0)", "#   Probe   0   1", "#    Time"]
    rows = [
        "  {}   ({} {} {})   ({} {} {})".format(t, *row) for t, row in enumerate(values.tolist())
    ]
    names = [f"probe_{k}_{axis}" for k in (0, 1) for axis in "xyz"]
    check(write(tmp_path, head + rows, "U"), range(30), names, values)
    forces = [
        "{}\t(({} {} {}) ({} {} {}))".format(t, *row) for t, row in enumerate(values.tolist())
    ]
    np.testing.assert_array_equal(
        read(write(tmp_path, ["# Time forces", *forces], "f.dat")), values
    )


@pytest.mark.parametrize(
    ("rate", "origin"), [(256, 7e4), (128, 0), (256, 1.6e9), (300, 0), (700, 0)]
)
def test_a_loggers_rounded_stamps_are_a_regular_clock(tmp_path, rate, origin):
    stamps = (origin + np.arange(400) / rate).round(3)
    if rate < 500:
        stamps[100] = stamps[99]
    values = RANDOM.normal(size=(400, 3)).round(2)
    table = read(
        write(tmp_path, lines(map(repr, stamps.tolist()), time_name="timestamps", values=values))
    )
    matrix, layout = unwrap(table)
    np.testing.assert_array_equal(matrix.T, values)
    seconds = layout.step / (1000 if layout.time_unit == "milliseconds" else 1)
    assert seconds == pytest.approx(1 / rate, rel=2e-3)


def test_a_row_entered_twice_in_an_exact_clock_is_no_rounding():
    with pytest.raises(InputError, match="--duplicates"):
        unwrap(pd.Series(np.arange(300.0), np.insert(np.arange(299) / 250, 100, 0.4)))


def test_repeated_times(tmp_path):
    rows = lines()
    check(write(tmp_path, [*rows[:21], *rows[19:]]))
    other = lines(values=VALUES + 2)
    path = write(tmp_path, [*rows[:21], *other[20:21], *rows[21:]])
    for rule, shift in {"first": 0, "last": 2, "mean": 1}.items():
        expected = VALUES + shift * (np.arange(40) == 19)[:, None]
        np.testing.assert_allclose(read(path, duplicates=rule), expected)


def test_repeated_rows_of_a_long_table(tmp_path):
    long = pd.DataFrame(VALUES, DAYS.rename("date"), NAMES).melt(
        ignore_index=False, var_name="site"
    )
    pd.concat([long, long[:1]]).to_csv(tmp_path / "a.csv")
    check(tmp_path / "a.csv")
    pd.concat([long, long[:1].assign(value=7)]).to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="--duplicates"):
        read(tmp_path / "a.csv")
    assert read(tmp_path / "a.csv", duplicates="last").iloc[0, 0] == 7


def test_text_that_unpacks_beyond_the_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("tvar_jax._read.base.packed.host_memory", lambda: 1e8)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2**22, 1))
    with pytest.raises(InputError, match=r"unpacks to over 17 MB.*0.1 GB of free memory"):
        read(tmp_path / "a.csv.gz")


def test_an_edf_file_is_named_as_such(tmp_path):
    header = (
        b"0".ljust(8) + b"X X X X".ljust(80) + b"Startdate X".ljust(80) + b"01.01.2012.00.00512"
    )
    (tmp_path / "a.edf").write_bytes(header.ljust(512) + RANDOM.bytes(400))
    with pytest.raises(InputError, match="EDF or BDF recording, which is not read"):
        read(tmp_path / "a.edf")
