import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.read.samples import DAYS, HOURS, MONTHS, NAMES, VALUES, check, lines, write
from tvar_jax import InputError
from tvar_jax._labels import unwrap
from tvar_jax._read import read


def spelled(index, spelling, name="date"):
    quote = '"' if ", " in spelling else ""
    return lines(index.strftime(quote + spelling + quote), time_name=name)


def check_file_and_frame(path, index):
    """The file gives those times, and so does a DataFrame that keeps the file's spelling."""
    check(path, index)
    frame = pd.read_csv(path, dtype={"date": str}).set_index("date")
    assert list(unwrap(frame)[1].timeline.labels) == list(index)


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d.%m.%y",
        "%Y/%m/%d",
        "%y-%m-%d",
        "%d-%b-%y",
        "%d %B %Y",
        "%b %d, %Y",
        "%Y%m%d",
        "%A, %d %B %Y",
        "%d%b%Y",
        "%Y年%m月%d日",
        "%d/%m/%Y 00:00",
    ],
)
def test_spellings_of_days(tmp_path, spelling):
    check_file_and_frame(write(tmp_path, spelled(DAYS, spelling)), DAYS)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%Y%m%d%H",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S",
        "%a %b %d %H:%M:%S %Y",
        "%d%b%Y:%H:%M:%S",
        "%d.%m.%Y %H.%M",
        "%H:%M %d.%m.%Y",
        "%Y-%m-%d_%H:%M",
    ],
)
def test_spellings_of_hours(tmp_path, spelling):
    check_file_and_frame(write(tmp_path, spelled(HOURS, spelling)), HOURS)


@pytest.mark.parametrize("spelling", ["%Y-%m", "%b-%y", "%B %Y", "%m/%Y", "%YM%m", "%Y%m", "%Y.%m"])
def test_spellings_of_months(tmp_path, spelling):
    check_file_and_frame(write(tmp_path, spelled(MONTHS, spelling)), MONTHS)


def test_days_of_the_year(tmp_path):
    check(write(tmp_path, spelled(DAYS, "%Y%j")))
    # An index within one year is as likely to be a counter, and is evenly spaced as it stands.
    days = DAYS - pd.Timedelta(days=9)
    check_file_and_frame(write(tmp_path, spelled(days, "%Y%j")), days)


def test_quarters_weeks_and_foreign_months(tmp_path):
    quarters = pd.period_range("2001Q1", periods=40, freq="Q")
    check(write(tmp_path, lines(quarters)), quarters.to_timestamp())
    weeks = pd.date_range("2020-11-02", periods=40, freq="7D")
    check(write(tmp_path, spelled(weeks, "%G-W%V")), weeks)
    names = [
        "janv.",
        "févr.",
        "mars",
        "avr.",
        "mai",
        "juin",
        "juil.",
        "août",
        "sept.",
        "oct.",
        "nov.",
        "déc.",
    ]
    check(write(tmp_path, lines([f"{names[m.month - 1]} {m.year}" for m in MONTHS])), MONTHS)


def test_two_digit_years_run_through_1969(tmp_path):
    years = pd.date_range("1950-01-01", periods=40, freq="YS")
    check(write(tmp_path, spelled(years, "%d-%b-%y")), years, date_order="dmy")


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
def test_the_regular_reading_of_day_and_month_wins(tmp_path, spelling):
    check_file_and_frame(write(tmp_path, spelled(MONTHS, spelling)), MONTHS)
    holed = pd.date_range("1995-01-01", periods=42, freq="MS").delete([7, 20])[::-1]
    check(write(tmp_path, spelled(holed, spelling)), holed)


def test_an_undecided_order_names_its_flag(tmp_path):
    path = write(tmp_path, lines(DAYS[:12].strftime("%d/%m/%Y"), values=VALUES[:12]))
    with pytest.raises(InputError, match=r"date_order='dmy' \(--date-order dmy\).*mdy"):
        read(path)
    check(path, DAYS[:12], values=VALUES[:12], date_order="dmy")
    check(path, pd.date_range("2021", periods=12, freq="MS"), values=VALUES[:12], date_order="mdy")


def test_day_first_and_month_first_are_never_mixed(tmp_path):
    times = [*DAYS[:20].strftime("%d/%m/%Y"), *DAYS[20:].strftime("%m/%d/%Y")]
    with pytest.raises(InputError, match="not a date like the others"):
        read(write(tmp_path, lines(times)))


def test_a_day_without_its_year_is_not_read_as_a_month(tmp_path):
    with pytest.raises(InputError, match="year"):
        read(write(tmp_path, spelled(DAYS, "%b-%d")))


@pytest.mark.parametrize(
    ("name", "spelling", "index"),
    [
        ("Date,Time", "%d/%m/%Y,%H.%M.%S", HOURS),
        ("Date,Time", "%d.%m.%Y,%H:%M", HOURS),
        ("Time,Date", "%H:%M:%S,%Y-%m-%d", HOURS),
        ("date,time", "%Y%m%d,%H%M", HOURS),
        ("date,hour", "%Y-%m-%d,%H", HOURS),
        ("YEAR,MO,DY,HR", "%Y,%m,%d,%H", HOURS),
        ("#YY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M", HOURS),
        ("Day,Month,Year", "%d,%b,%Y", DAYS),
        ("year,doy", "%Y,%j", DAYS),
        ("YR,MON", "%Y,%m", MONTHS),
    ],
)
def test_a_time_in_several_columns(tmp_path, name, spelling, index):
    check(write(tmp_path, spelled(index, spelling, name)), index)


def test_unnamed_columns_of_times(tmp_path):
    check(write(tmp_path, spelled(MONTHS, "%Y,%m")[1:]), MONTHS, range(3))
    check(write(tmp_path, spelled(DAYS, "%Y%m%d")[1:]), DAYS, range(3))
    seconds = (np.arange(40) / 10).round(1)
    check(write(tmp_path, lines(seconds)[1:]), seconds, range(3), warns="--time none")


def test_hour_24_is_the_next_midnight(tmp_path):
    times = [f"{t:%d/%m/%Y},{t.hour + 1:02}:00" for t in HOURS]
    check(write(tmp_path, lines(times, time_name="date,time")), HOURS + pd.Timedelta(hours=1))


def test_a_clock_alone_runs_on_past_midnight(tmp_path):
    check(write(tmp_path, spelled(HOURS, "%H:%M", "time")), HOURS - HOURS[0])


@pytest.mark.parametrize("name", ["t", "Time (s)", "step", "year"])
def test_numeric_times_stay_numbers(tmp_path, name):
    for times in (np.arange(1950, 1990), np.arange(40) / 4, 30000 + np.arange(40) / 2):
        check(write(tmp_path, lines(times, time_name=name)), times)


def test_epochs_serial_days_and_decimal_years(tmp_path):
    seconds = (HOURS - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
    for stamps in (seconds, 1000 * seconds):
        check(write(tmp_path, lines(stamps, time_name="timestamp")), HOURS.tz_localize("UTC"))
    check(write(tmp_path, lines(range(44197, 44237))), warns="serial")
    middles = (1995 + (np.arange(40) + 0.5) / 12).round(3)
    check(write(tmp_path, lines(middles, time_name="year")), MONTHS)


@pytest.mark.parametrize("name", ["T", "travel time", "min", "period"])
def test_a_series_named_like_a_time_stays_a_series(tmp_path, name):
    names = [name, "b", "c"]
    values = (VALUES / 200).round()
    check(write(tmp_path, lines(False, names=names, values=values)), range(40), names, values)
    check(write(tmp_path, lines(names=names, values=values)), DAYS, names, values)


def test_time_none_keeps_a_linear_series(tmp_path):
    path = write(tmp_path, lines(range(40), time_name="t"))
    check(path, range(40), ["t", *NAMES], np.c_[range(40), VALUES], time="none")


def test_parts_that_repeat_the_date_are_not_series(tmp_path):
    check(write(tmp_path, spelled(DAYS, "%F,%Y,%m", "date,year,month")), warns="'year', 'month'")


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M %Z", "%F,%H:%M%z"])
def test_offsets_that_change_with_daylight_saving(tmp_path, start, spelling):
    hours = pd.date_range(start, periods=40, freq="h", tz="Europe/Berlin")
    name = "date,time" if "," in spelling else "date"
    check(write(tmp_path, spelled(hours, spelling, name)), hours)


@pytest.mark.parametrize("step", ["D", "MS"])
def test_local_midnights_stay_midnights(tmp_path, step):
    local = pd.date_range("2021-03-01", periods=40, freq=step, tz="Europe/Berlin")
    check(write(tmp_path, lines(local)), local.tz_localize(None))


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
def test_timezone_makes_a_local_clock_regular(tmp_path, start):
    hours = pd.date_range(start, periods=40, freq="h", tz="Europe/Berlin")
    for order in (hours, hours[::-1]):
        check(write(tmp_path, spelled(order, "%F %H:%M")), order, timezone="Europe/Berlin")
    long = pd.DataFrame(VALUES, hours.strftime("%F %H:%M"), NAMES)
    for rows in (long.stack().reset_index(), long.melt(ignore_index=False).reset_index()):
        rows.set_axis(["time", "site", "flow"], axis=1).to_csv(tmp_path / "long.csv", index=False)
        check(tmp_path / "long.csv", hours, timezone="Europe/Berlin")


def test_times_are_neither_sorted_nor_merged(tmp_path):
    times = DAYS[[*range(39, 0, -1), 1]]
    check(write(tmp_path, spelled(times, "%d.%m.%Y")), times)


def test_durations_spans_and_seasons(tmp_path):
    elapsed = pd.timedelta_range(0, periods=40, freq="5h")
    check(write(tmp_path, lines(elapsed, time_name="")), elapsed)
    check(write(tmp_path, lines([f"{5 * i}:00:00" for i in range(40)])), elapsed)
    spans = [f"{t:%d.%m.%Y %H:%M} - {t + pd.Timedelta(hours=1):%d.%m.%Y %H:%M}" for t in HOURS]
    check(write(tmp_path, lines(spans)), HOURS)
    seasons = [f"{year}-{year - 1999:02}" for year in range(2000, 2010)]
    check(
        write(tmp_path, lines(seasons, values=VALUES[:10])), range(2000, 2010), values=VALUES[:10]
    )


def test_the_thirtieth_of_february_in_a_model_calendar(tmp_path):
    days = xr.date_range("2001-02-10", periods=40, calendar="360_day", use_cftime=True)
    check(write(tmp_path, lines(days)), days)


def test_tables_side_by_side_on_different_dates_are_refused(tmp_path):
    both = [f"{day:%F},1.5,{day + pd.Timedelta(days=3):%F}" for day in DAYS]
    with pytest.raises(InputError, match="columns 1 and 3 are both named 'date'"):
        read(write(tmp_path, lines(both, time_name="date,a,date")))


def test_serial_months_are_dates_under_any_name(tmp_path):
    serials = (MONTHS - pd.Timestamp("1899-12-30")).days
    check(write(tmp_path, lines(serials, time_name="period")), MONTHS, warns="serial")
    pd.DataFrame(VALUES.T, NAMES, serials).to_csv(tmp_path / "across.csv")
    check(tmp_path / "across.csv", MONTHS, warns="serial")


def test_a_first_column_that_may_be_an_uneven_time_is_pointed_out(tmp_path):
    rising = np.arange(40) ** 2
    path = write(tmp_path, lines(rising, time_name="x"))
    check(path, range(40), ["x", *NAMES], np.c_[rising, VALUES], warns="--time x")
