"""Numbers with units of time as dates: by xarray, and where it has no rule by the calendar."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from tvar_jax._support import cftime, pd, xr

_UNITS = re.compile(r"\s*(\w+?)s? (?:since +(.+)|as %Y.*)", re.IGNORECASE)
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_ALIASES = {"360": "360_day", "365": "noleap", "no_leap": "noleap"}
_ORIGINS = (
    (r"^(\d{4})(\d\d)(\d\d)[T ]?(\d\d)(\d\d)(\d\d)?\b", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3"),
    (r"^(\d{4})(\d\d)(?!\d)", r"\1-\2-01"),
    (r"^(\d{4})[/.](\d\d?)(?:[/.](\d\d?))?", r"\1-\2-\3"),
    (r"[-:]$", ""),
)


def has_time_units(attributes: Mapping[Any, Any]) -> bool:
    """Whether they are such as "days since 2000-01-01", or CDO's "day as %Y%m%d.%f"."""
    return bool(_UNITS.match(str(attributes.get("units"))))


def from_units(numbers: xr.Variable) -> xr.Variable | None:
    """The dates of `numbers` that have time units, or None if those give none."""
    try:
        dates = _dates(np.ravel(numbers.to_numpy()), numbers.attrs)
    except (ValueError, OverflowError, TypeError):
        return None
    attributes = {k: v for k, v in numbers.attrs.items() if k not in ("units", "calendar")}
    return xr.Variable(numbers.dims, np.reshape(dates, numbers.shape), attributes)


def _dates(values: np.ndarray, attributes: Mapping[Any, Any]) -> np.ndarray:
    match = _UNITS.match(attributes["units"])
    assert match
    unit, origin = match[1].lower(), match[2]
    calendar = str(attributes.get("calendar", "standard")).lower()
    calendar = _ALIASES.get(calendar, calendar)
    # float32 arithmetic would move the times by minutes.
    values = values.astype(float) if values.dtype.kind == "f" else values
    if origin is None:
        return _spelt(values, unit, calendar)
    for pattern, replacement in _ORIGINS:
        origin = re.sub(pattern, replacement, origin.strip())
    if unit in ("month", "year"):
        return _months_since(values * (12.0 if unit == "year" else 1.0), origin, calendar)
    units = f"{match[0].split()[0].lower()} since {origin}"
    with warnings.catch_warnings():
        # Falling back on cftime for early or late years is what is wanted.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        numbers = xr.Variable("time", values, {"units": units, "calendar": calendar})
        dates = xr.coders.CFDatetimeCoder().decode(numbers).to_numpy()
    coarse = dates.dtype.kind == "M" and unit in ("day", "hour")
    return pd.DatetimeIndex(dates).round("ms").to_numpy() if coarse else dates


def _spelt(values: np.ndarray, unit: str, calendar: str) -> np.ndarray:
    """CDO's absolute times, whose digits spell the date."""
    if not np.isfinite(values).all() or unit not in ("day", "month", "year"):
        raise ValueError("no such dates")
    digits = values.astype(np.int64) * {"day": 1, "month": 100, "year": 10_000}[unit]
    years, months, days = digits // 10_000, digits // 100 % 100, digits % 100
    if unit != "day":
        return _in_months(12 * years + np.maximum(months, 1) - 1, 1, calendar)
    dates = xr.CFTimeIndex(
        [
            cftime.datetime(y, m, d, calendar=calendar) + datetime.timedelta(minutes=late)
            for y, m, d, late in zip(years, months, days, np.rint(values % 1 * 1440), strict=True)
        ]
    )
    usual = calendar in _REAL_CALENDARS and 1678 <= years.min() <= years.max() < 2262
    return (dates.to_datetimeindex(time_unit="ns") if usual else dates).to_numpy()


def _months_since(months: np.ndarray, origin: str, calendar: str) -> np.ndarray:
    """Whole calendar months from the origin: 0.5 is the middle of the first, and falls in it."""
    whole = np.floor(months + 0.02)
    if not np.isfinite(months).all() or len(np.unique(whole)) < len(np.unique(months)):
        raise ValueError("steps shorter than a month")
    plain = re.fullmatch(r"(\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?(?:[T ]+\d.*|Z| UTC)?", origin)
    year, month, day = plain.groups(1) if plain else pd.Timestamp(origin).timetuple()[:3]
    count = (12 * int(year) + int(month) - 1 + whole).astype(int)
    return _in_months(count, min(int(day), 28), calendar)


def _in_months(count: np.ndarray, day: int, calendar: str) -> np.ndarray:
    """That day of each month, counted from January of year 0."""
    # Monthly files often claim 360 days a year only so that a month has a length.
    usual = 1678 <= count.min() // 12 <= count.max() // 12 < 2262
    if usual and calendar in (*_REAL_CALENDARS, "360_day"):
        return ((count - 12 * 1970).astype("M8[M]") + np.timedelta64(day - 1, "D")).astype("M8[ns]")
    calendar = "proleptic_gregorian" if calendar in _REAL_CALENDARS else calendar
    return np.array([cftime.datetime(n // 12, n % 12 + 1, day, calendar=calendar) for n in count])
