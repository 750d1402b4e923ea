"""Time labels of every type as plain counts, and counts as labels again."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvar_jax._support import cftime, pd

_CF_UNITS = "microseconds since 1970-01-01"
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def clock_of(index: pd.Index) -> str:
    """The sort of label: "date", "duration", "period", "cftime", "number" or "name"."""
    if isinstance(index, pd.DatetimeIndex):
        return "date"
    if isinstance(index, pd.TimedeltaIndex):
        return "duration"
    if isinstance(index, pd.PeriodIndex):
        return "period"
    if type(index).__name__ == "CFTimeIndex":
        return "cftime"
    return "number" if index.dtype.kind in "iuf" else "name"


def per_second(index: pd.Index) -> int:
    """How many counts make a second, for dates and durations."""
    return _PER_SECOND[getattr(index, "unit", "us")]


def per_day(index: pd.Index) -> int:
    """How many counts make a day, for dates and durations."""
    return 86400 * per_second(index)


def to_counts(index: pd.Index, wall: bool = False) -> np.ndarray:
    """Each label as a number: elapsed time, or with `wall` the reading of the local clock."""
    clock = clock_of(index)
    if clock == "number":
        return index.to_numpy(np.float64 if index.dtype.kind == "f" else np.int64)
    if clock == "cftime":
        return _cftime_counts(index.to_numpy(), index[0])
    if clock == "date" and wall:
        index = index.tz_localize(None)
    return np.asarray(index.array.view("int64"))


def from_counts(numbers: np.ndarray, like: pd.Index, wall: bool = False) -> pd.Index:
    """The inverse of `to_counts`, giving labels of the same type as `like`."""
    clock = clock_of(like)
    if clock == "number":
        return pd.Index(numbers.astype(like.dtype) if like.dtype.kind == "f" else numbers)
    if clock == "period":
        return pd.PeriodIndex.from_ordinals(numbers, freq=like.freq)
    if clock == "duration":
        return pd.TimedeltaIndex(numbers.astype(f"m8[{like.unit}]"))
    if clock == "cftime":
        dates = cftime.num2date(
            numbers, _CF_UNITS, like[0].calendar, has_year_zero=like[0].has_year_zero
        )
        return type(like)(dates)
    dates = pd.DatetimeIndex(numbers.astype(f"M8[{like.unit}]"))
    if like.tz is None:
        return dates
    if wall:
        summer = np.ones(len(dates), bool)
        return dates.tz_localize(like.tz, ambiguous=summer, nonexistent="shift_forward")
    return dates.tz_localize("UTC").tz_convert(like.tz)


def months(index: pd.Index) -> np.ndarray:
    """The month of each date, counted from January of year 0."""
    return np.asarray(index.year, np.int64) * 12 + np.asarray(index.month, np.int64) - 1


def month_starts(month: np.ndarray, like: pd.Index) -> np.ndarray:
    """The wall-clock count at which each month begins, in the calendar of `like`."""
    if clock_of(like) == "date":
        return (month - 1970 * 12).astype("M8[M]").astype(f"M8[{like.unit}]").astype(np.int64)
    midnight = like[0].replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    starts = [midnight.replace(year=each // 12, month=each % 12 + 1) for each in month.tolist()]
    return _cftime_counts(starts, midnight)


def _cftime_counts(dates: Any, like: Any) -> np.ndarray:
    numbers = cftime.date2num(dates, _CF_UNITS, like.calendar, has_year_zero=like.has_year_zero)
    return np.asarray(numbers, np.int64)


def show(label: Any) -> str:
    """A time label as a message shows it, without a midnight that says nothing."""
    return str(label).removesuffix(" 00:00:00")
