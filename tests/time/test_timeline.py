"""Expected labels come from pandas' and xarray's own ranges, which unwrap does not use."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tvar_jax import InputError
from tvar_jax._labels import layout_from_arrays, layout_to_arrays, like, match, unwrap


def dates(start, periods, freq, **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


def model_dates(periods, freq, calendar, start="0001-01-01"):
    return xr.date_range(start, periods=periods, freq=freq, calendar=calendar, use_cftime=True)


def table(index):
    return pd.DataFrame({"a": np.arange(len(index)), "b": -np.arange(len(index))}, index)


def keep(index, rule):
    return index[rule(index)]


STARTS = dates("1990-01-01", 61, "MS")
YEARS = pd.date_range("2011-01-01", "2021-01-20")
HOURS = dates("2021-03-01", 5990, "h", tz="Europe/Berlin")

# Each is a whole regular series, of which the last 30 times are left to be forecast.
REGULAR = {
    "days": (dates("2020-01-01", 90, "D"), 1, "days"),
    "days in seconds": (dates("1500-01-01", 90, "D", unit="s"), 1, "days"),
    "days in nanoseconds": (dates("2020-01-01", 90, "D", unit="ns"), 1, "days"),
    "quarter hours": (dates("2020-01-01", 90, "15min"), 15, "minutes"),
    "ninety minutes": (dates("2020-01-01", 90, "90min"), 90, "minutes"),
    "milliseconds": (dates("2020-01-01", 90, "40ms"), 40, "milliseconds"),
    "weeks": (dates("2020-01-05", 90, "W"), 7, "days"),
    "four weeks": (dates("2020-01-05", 50, "28D"), 28, "days"),
    "thirty days": (dates("2020-01-15", 42, "30D"), 30, "days"),
    "month starts": (STARTS, 1, "months"),
    "month ends": (dates("1990-01-31", 60, "ME"), 1, "months"),
    "fifteenths": (STARTS + pd.Timedelta(days=14), 1, "months"),
    "month middles": (STARTS[:-1] + (STARTS[1:] - STARTS[:-1]) / 2, 1, "months"),
    "thirtieths": (
        STARTS + pd.to_timedelta(np.minimum(STARTS.days_in_month, 30) - 1, "D"),
        1,
        "months",
    ),
    "last business days": (dates("1990-01-01", 60, "BME"), 1, "months"),
    "first business days": (dates("1990-01-01", 60, "BMS"), 1, "months"),
    "months in a zone": (dates("1990-01-01", 60, "MS", tz="Asia/Tokyo"), 1, "months"),
    "quarters": (dates("1990-03-31", 60, "QE"), 3, "months"),
    "years": (dates("1950-01-01", 60, "YS"), 1, "years"),
    "year ends": (dates("1950-12-31", 60, "YE"), 1, "years"),
    "every other business day": (dates("2020-01-01", 90, "2B"), 2, "business days"),
    "business days": (dates("2020-01-01", 90, "B"), 1, "business days"),
    "Sunday to Thursday": (
        keep(YEARS[:120], lambda t: ~t.day_of_week.isin([4, 5])),
        1,
        "business days",
    ),
    "weekday hours": (keep(dates("2020-01-01", 700, "h"), lambda t: t.day_of_week < 5), 1, "hours"),
    "no 29 February": (keep(YEARS[:3360], lambda t: (t.month != 2) | (t.day != 29)), 1, "days"),
    "no day 366": (keep(YEARS, lambda t: t.day_of_year < 366), 1, "days"),
    "half months": (dates("2020-01-01", 80, "SMS"), 0.5, "months"),
    "thirds of months": (keep(YEARS[:900], lambda t: t.day.isin([1, 11, 21])), 1 / 3, "months"),
    "8-day composites": (keep(YEARS[:1200], lambda t: t.day_of_year % 8 == 1), 365 / 46, "days"),
    "hours in a zone": (HOURS, 1, "hours"),
    "hours up to the autumn change": (HOURS[:5870], 1, "hours"),
    "days in a zone": (dates("2021-01-01", 320, "D", tz="America/New_York"), 1, "days"),
    "days in a zone, in winter": (dates("2021-01-01", 90, "D", tz="America/New_York"), 1, "days"),
    "local hours": (HOURS.tz_localize(None), 1, "hours"),
    "local hours in spring": (HOURS[:1000].tz_localize(None), 1, "hours"),
    "local quarter hours": (
        dates("2021-11-05", 400, "15min", tz="America/Chicago").tz_localize(None),
        15,
        "minutes",
    ),
    "six hours read locally": (
        dates("2021-03-01", 200, "6h", tz="Europe/Paris").tz_localize(None),
        6,
        "hours",
    ),
    "local six hours": (dates("2021-03-01", 200, "6h").tz_localize("Europe/Paris"), 6, "hours"),
    "noleap days": (model_dates(1600, "D", "noleap"), 1, "days"),
    "360-day days": (model_dates(400, "D", "360_day"), 1, "days"),
    "360-day months": (model_dates(60, "MS", "360_day"), 1, "months"),
    "noleap month ends": (model_dates(60, "ME", "noleap"), 1, "months"),
    "Julian hours": (model_dates(90, "6h", "julian", "1900-02-20"), 6, "hours"),
    "monthly periods": (pd.period_range("2020-01", periods=60, freq="M"), 1, "months"),
    "fiscal quarters": (pd.period_range("2020Q1", periods=60, freq="Q-MAR"), 3, "months"),
    "weekly periods": (pd.period_range("2020-01-01", periods=60, freq="W"), 7, "days"),
    "5-minute periods": (pd.period_range("2020-01-01", periods=60, freq="5min"), 5, "minutes"),
    "durations": (pd.timedelta_range(0, periods=60, freq="30s"), 30, "seconds"),
    "whole numbers": (pd.Index(np.arange(1900, 2200, 5)), 5, "steps"),
    "tenths": (pd.Index(np.arange(-20, 60) / 10), 0.1, "steps"),
}
each_calendar = pytest.mark.parametrize(("index", "step", "unit"), REGULAR.values(), ids=REGULAR)


@each_calendar
def test_forecasts_continue_the_calendar_after_saving(index, step, unit):
    known = index[np.arange(len(index) - 30)]
    values, layout = unwrap(table(known))
    layout = layout_from_arrays(layout_to_arrays(layout))
    assert np.array_equal(values[0], np.arange(len(known)))
    assert (layout.step, layout.time_unit) == (pytest.approx(step), unit)
    labels = layout.data(np.zeros((2, len(index))), 0).index
    assert list(labels) == list(index)
    assert labels.dtype == index.dtype


@each_calendar
def test_newest_first_is_sorted_and_absent_times_become_gaps(index, step, unit):
    absent = [3, 4, 9]
    values, layout = unwrap(table(index).iloc[np.delete(np.arange(len(index)), absent)[::-1]])
    expected = np.arange(len(index), dtype=float)
    expected[absent] = np.nan
    np.testing.assert_array_equal(values[0], expected)
    assert list(layout.time_labels(np.arange(len(index)))) == list(index)


@each_calendar
def test_later_data_is_placed_on_the_timeline(index, step, unit):
    whole, split = table(index), len(index) - 30
    _, layout = unwrap(whole.iloc[:split])
    for rows in (slice(split, None), slice(split + 7, split + 8), slice(2, 9)):
        values, new = match(layout, whole.iloc[rows])
        assert np.array_equal(values[0], whole["a"].iloc[rows])
        assert layout.offset(new) == rows.start


def test_shuffled_rows_are_sorted():
    frame = table(dates("2020-01-01", 50, "D"))
    values, layout = unwrap(frame.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(layout.data(values, 0), frame, check_freq=False)


def test_holidays_are_gaps_and_weekends_are_not():
    days = pd.bdate_range("2021-12-01", "2022-01-28")
    holidays = pd.to_datetime(["2021-12-24", "2022-01-17"])
    values, layout = unwrap(table(days.drop(holidays)))
    assert list(layout.time_labels(np.flatnonzero(np.isnan(values[0])))) == list(holidays)
    assert layout.time_labels([len(days)])[0] == pd.Timestamp("2022-01-31")


def test_a_leap_day_absent_among_others_is_a_gap():
    days = dates("2020-01-01", 120, "D")
    assert unwrap(table(days.delete([10, 59, 90])))[1].n_times == 120


def test_an_hour_absent_among_others_is_not_taken_for_daylight_saving():
    hours = dates("2021-03-27", 120, "h")
    assert unwrap(table(hours.delete([10, 26, 90])))[1].n_times == 120


def test_half_the_days_absent_at_random_is_still_daily():
    days = dates("2020-01-01", 1000, "D")
    seen = np.random.default_rng(0).random(1000) < 0.5
    values, layout = unwrap(table(days[seen]))
    assert list(layout.time_labels(np.flatnonzero(np.isfinite(values[0])))) == list(days[seen])


def test_one_summer_of_each_year_leaves_the_rest_as_gaps():
    months = dates("2000-01-01", 240, "MS")
    assert unwrap(table(months[months.month.isin([6, 7, 8])]))[1].n_times == 19 * 12 + 3


@pytest.mark.parametrize("seed", range(5))
def test_logger_jitter_keeps_its_stamps_and_is_not_forecast(seed):
    exact = dates("2020-01-01", 510, "min")
    jitter = pd.to_timedelta(np.random.default_rng(seed).integers(-2, 3, 500), unit="s")
    stamps = (exact[:500] + jitter).delete(range(100, 160))
    values, layout = unwrap(table(stamps))
    assert (layout.n_times, layout.step, layout.time_unit) == (500, 1, "minutes")
    assert list(layout.time_labels(np.flatnonzero(np.isfinite(values[0])))) == list(stamps)
    assert abs(layout.time_labels(range(500, 510)) - exact[500:]).max() <= pd.Timedelta("1s")


def test_a_slow_clock_is_followed_through_a_long_outage():
    seconds = np.rint(np.arange(5000) * 60.3).astype(int)
    stamps = pd.to_datetime(np.delete(seconds, range(2000, 2400)), unit="s")
    assert unwrap(table(stamps))[1].n_times == 5000


@pytest.mark.parametrize(
    "times",
    [
        np.round(1990 + np.arange(200) / 12, 2),
        np.round(np.arange(200) / 30, 2),
        (1000 + np.arange(200) * 0.01).astype(np.float32),
        np.cumsum(np.full(200, 1e-9)),
        np.rint(np.arange(200) * 1000 / 30).astype(np.uint16),
    ],
)
def test_rounded_numbers_are_regular(times):
    _, layout = unwrap(table(np.delete(times[:190], 50)))
    assert layout.n_times == 190
    np.testing.assert_allclose(
        layout.time_labels(range(200)), times, atol=0.3 * layout.step, rtol=0
    )


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: t.strftime("%Y-%m-%d"),
        lambda t: t.strftime("%d/%m/%Y"),
        lambda t: t.strftime("%m/%d/%Y"),
        lambda t: t.strftime("%d.%m.%y"),
        lambda t: t.strftime("%d %b %Y"),
        lambda t: t.strftime("%Y%m%d"),
        lambda t: t.strftime("%Y%m%d").astype(int),
        lambda t: pd.CategoricalIndex(t.strftime("%Y-%m-%d")),
        lambda t: pd.Index(t.date),
        lambda t: pd.MultiIndex.from_arrays(
            [t.year, t.month, t.day], names=["Year", "Month", "Day"]
        ),
    ],
)
@pytest.mark.parametrize(("start", "freq"), [("2020-01-25", "D"), ("2020-01-01", "MS")])
def test_dates_are_recognised_in_any_type(spell, start, freq):
    index = dates(start, 31, freq)
    frame = table(spell(index[:30]))
    values, layout = unwrap(frame.iloc[::-1])
    assert list(layout.time_labels(range(31))) == list(index)
    pd.testing.assert_frame_equal(like(layout, frame.iloc[::-1], values), frame)


def test_year_and_month_as_one_number_has_no_gap_at_new_year():
    assert unwrap(table(STARTS.strftime("%Y%m").astype(int)))[1].n_times == len(STARTS)


@pytest.mark.parametrize(
    ("freq", "spelling"), [("W-MON", "%G%V"), ("W-MON", "%G-W%V"), ("D", "%Y%j"), ("MS", "%YM%m")]
)
def test_weeks_and_days_of_the_year_have_no_gap_at_new_year(freq, spelling):
    index = dates("2020-12-01", 70, freq)
    frame = table(index.strftime(spelling))
    _, layout = unwrap(frame[:-1])
    assert list(layout.time_labels(range(70))) == list(index)
    assert layout.offset(match(layout, frame[-1:])[1]) == 69


def test_row_numbers_out_of_order_are_sorted_with_a_warning():
    with pytest.warns(UserWarning, match="reset_index"):
        assert unwrap(table([2, 0, 1]))[0][0].tolist() == [1, 2, 0]


def test_dates_do_not_wrap_around_at_the_end_of_their_range():
    _, layout = unwrap(table(dates("2262-04-01", 9, "D", unit="ns")))
    with pytest.raises(InputError, match="fewer steps"):
        layout.time_labels([20])


def test_a_counter_that_begins_like_a_date_stays_a_number():
    assert unwrap(table(pd.Index(np.arange(200001, 200041))))[1].time_unit == "steps"


def test_times_of_day_are_durations():
    _, layout = unwrap(table([datetime.time(8, minute) for minute in (0, 10, 20, 40)]))
    assert (layout.n_times, layout.step, layout.time_unit) == (5, 10, "minutes")


def test_names_keep_their_order():
    _, layout = unwrap(table(["t9", "t10", "t11"]))
    assert list(layout.time_labels(range(5))) == ["t9", "t10", "t11", "+1", "+2"]


DAYS = dates("2020-01-01", 60, "D")
REFUSED = {
    "repeated": (DAYS.insert(5, DAYS[20]), "repeated: 2020-01-21"),
    "all the same": (DAYS[[0, 0, 0]], "repeated: 2020-01-01"),
    "repeated hour": (
        dates("2021-06-01", 60, "h").insert(3, pd.Timestamp("2021-06-01 02:00")),
        "repeated: 2021-06-01 02:00",
    ),
    "repeated name": (pd.Index(["a", "b", "a"]), "repeated: a"),
    "one stamp off": (
        DAYS.delete(9).insert(9, pd.Timestamp("2020-01-10 05:00")),
        "irregular.*2020-01-10 05:00",
    ),
    "one stamp extra": (
        DAYS.insert(9, pd.Timestamp("2020-01-09 12:00")),
        "irregular.*2020-01-09 12:00",
    ),
    "one month off": (
        STARTS.delete(9).insert(9, pd.Timestamp("1990-10-17")),
        "irregular.* 2 of 60.*1990-10-17",
    ),
    "events": (
        pd.to_datetime(np.cumsum(np.random.default_rng(0).exponential(1e4, 99)), unit="s"),
        "irregular",
    ),
    "random days": (
        pd.to_datetime(np.cumsum(np.random.default_rng(0).integers(1, 9, 99)), unit="D"),
        "irregular",
    ),
    "growing steps": (pd.Index(np.geomspace(1, 100, 50)), "irregular"),
    "stray year": (DAYS.append(pd.DatetimeIndex(["2021-01-01"])), "2020-02-29 to 2021-01-01"),
    "reset clock": (
        dates("2020-01-01", 60, "ms").insert(0, pd.Timestamp(0)),
        "jump from 1970-01-01",
    ),
    "no time": (DAYS.insert(7, pd.NaT), "no time.*positions 7"),
    "a total": (pd.Index([*DAYS.strftime("%Y-%m-%d"), "Total"]), "except for 'Total'"),
    "a total among dates": (pd.Index([*DAYS, "Total"]), "except for 'Total'"),
    "a total among years": (pd.Index([*range(1990, 2020), "Total"]), "except for 'Total'"),
    "day or month": (pd.Index(DAYS[:12].strftime("%d/%m/%Y")), "day or the month"),
    "long table": (pd.MultiIndex.from_product([DAYS, ["x", "y"]]), "unstack"),
}


@pytest.mark.parametrize(("index", "message"), REFUSED.values(), ids=REFUSED)
def test_bad_times_are_named(index, message):
    with pytest.raises(InputError, match=message):
        unwrap(table(index))


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (dates("2020-03-02", 9, "W-MON"), "irregular: the fit runs every business day"),
        (dates("2020-03-02", 9, "D"), "leaves out: 2020-03-07"),
        (dates("2020-03-02", 3, "D", tz="UTC"), "time zone"),
        (dates("2020-03-02 12:00", 3, "D"), "between the times"),
    ],
)
def test_new_times_must_follow_the_calendar(index, message):
    _, layout = unwrap(table(dates("2020-01-01", 40, "B")))
    with pytest.raises(InputError, match=message):
        layout.offset(match(layout, table(index))[1])


def test_patchy_new_data_takes_the_step_of_the_fit():
    frame = table(DAYS)
    _, new = match(unwrap(frame[:40])[1], frame.iloc[[40, 42, 44, 47, 51]])
    assert new.n_times == 12


def test_forecasts_follow_the_latest_way_of_stamping_months():
    middles = STARTS[:-1] + (STARTS[1:] - STARTS[:-1]) / 2
    stamps = middles[:36].append(STARTS[36:] + pd.Timedelta(days=15.5))
    _, layout = unwrap(table(stamps[:48]))
    assert list(layout.time_labels(range(61))) == list(stamps)


def test_new_times_in_another_zone_and_unit_are_placed():
    _, layout = unwrap(table(HOURS[:50]))
    later = HOURS[50:53].tz_convert("UTC").as_unit("s")
    assert layout.offset(match(layout, table(later))[1]) == 50


def test_row_numbers_place_new_data_only_if_they_go_on():
    frame = table(pd.RangeIndex(30))
    _, layout = unwrap(frame[:20])
    assert layout.offset(match(layout, frame[20:])[1]) == 20
    assert layout.offset(match(layout, frame[20:].reset_index(drop=True))[1]) is None


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("count", [8, 40])
@pytest.mark.parametrize(
    "freq",
    [
        "bh",
        "B",
        "SME",
        "WOM-3FRI",
        pd.offsets.CustomBusinessDay(holidays=["2024-01-15", "2024-03-11"]),
        pd.offsets.CustomBusinessHour(start="08:30", weekmask="Mon Tue Sat"),
    ],
    ids=str,
)
def test_any_frequency_that_an_index_carries_is_followed_and_saved(freq, count, zone):
    whole = dates("2024-01-05 09:00", count + 35, freq, tz=zone)
    layout = layout_from_arrays(layout_to_arrays(unwrap(table(whole[5 : 5 + count]), None)[1]))
    assert layout.n_times == count
    assert layout.timeline.span(count, 30).equals(whole[5 + count :])
    for positions in ([0, 1, 3], [count + 9, count + 10, count + 12]):
        other = match(layout, table(whole[positions]))[1]
        assert (layout.offset(other), other.n_times) == (positions[0] - 5, 4)
