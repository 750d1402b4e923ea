"""The times of netCDF and Zarr files, those that xarray does not decode included."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable
from typing import Any

import cftime
import numpy as np

from tvar_jax._read.base import Request
from tvar_jax._support import pd, xr

_CALENDAR_UNITS = re.compile(r"(month|year)s? since (\d+)(?:-(\d+))?(?:-(\d+))?", re.IGNORECASE)
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def decode_times(dataset: xr.Dataset, request: Request) -> xr.Dataset:
    """Turn each variable of times into a coordinate of dates, or say why it stays as numbers."""
    for name, variable in list(dataset.variables.items()):
        units = str(variable.attrs.get("units", ""))
        if variable.ndim > 1 or not re.search(r" since |^day as %Y%m%d", units, re.IGNORECASE):
            continue
        try:
            dates = _dates(variable, units)
        except (ValueError, OverflowError, TypeError):
            request.notes.append(
                f"the units of {name!r}, {units!r}, give no dates, so its numbers label the times."
            )
            continue
        attributes = {k: v for k, v in variable.attrs.items() if k not in ("units", "calendar")}
        dates = np.reshape(dates, variable.shape)
        dataset = dataset.assign_coords({name: (variable.dims, dates, attributes)})
    return dataset


def _dates(variable: xr.Variable, units: str) -> Any:
    values = np.ravel(variable.to_numpy())
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    calendar = {"360": "360_day", "365": "noleap", "no_leap": "noleap"}.get(calendar, calendar)
    if units.startswith("day as"):
        days = pd.to_datetime(values.astype(int).astype(str), format="%Y%m%d")
        return (days + pd.to_timedelta(values % 1, unit="D")).round("min").to_numpy()
    if match := _CALENDAR_UNITS.match(units):
        return _calendar_months(values, match, calendar)
    attributes = {
        "units": re.sub(r"(?i)^\w+ since", lambda m: m[0].lower(), units),
        "calendar": calendar,
    }
    # float32 arithmetic would move the times by minutes.
    numbers = xr.Variable(
        "time", values.astype(float) if values.dtype.kind == "f" else values, attributes
    )
    with warnings.catch_warnings():
        # Falling back on cftime for early or late years is what is wanted.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        dates = xr.coders.CFDatetimeCoder().decode(numbers).to_numpy()
    if dates.dtype.kind == "M" and re.match(r"(?i)day|hour", units):
        return pd.DatetimeIndex(dates).round("ms").to_numpy()
    return dates


def _calendar_months(values: np.ndarray, match: re.Match[str], calendar: str) -> Any:
    """Whole calendar months from the origin: 0.5 is the middle of the first, and falls in it."""
    months = values.astype(float) * (12 if match[1].lower() == "year" else 1)
    whole = np.floor(months + 0.02)
    if not np.isfinite(months).all() or len(np.unique(whole)) < len(np.unique(months)):
        raise ValueError("steps shorter than a month")
    count = (12 * int(match[2]) + int(match[3] or 1) - 1 + whole).astype(int)
    day = min(int(match[4] or 1), 28)
    # Monthly files often claim 360 days a year only so that a month has a length.
    if (
        calendar in (*_REAL_CALENDARS, "360_day")
        and 1678 <= count.min() // 12 <= count.max() // 12 < 2262
    ):
        return ((count - 12 * 1970).astype("M8[M]") + np.timedelta64(day - 1, "D")).astype("M8[ns]")
    calendar = "proleptic_gregorian" if calendar in _REAL_CALENDARS else calendar
    return np.array([cftime.datetime(n // 12, n % 12 + 1, day, calendar=calendar) for n in count])


def is_dated(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate holds dates, in any calendar."""
    if coordinate.dtype.kind == "O" and coordinate.size:
        return isinstance(coordinate.to_numpy().flat[0], cftime.datetime)
    return coordinate.dtype.kind == "M"


def time_dimension(array: xr.DataArray, request: Request) -> Hashable | None:
    """The dimension of the times, or the coordinate that gives them along another dimension."""
    vectors = [name for name, coordinate in array.coords.items() if coordinate.ndim == 1]
    names = list(dict.fromkeys([*array.dims, *vectors]))
    if request.time not in ((), ("none",)):
        return request.time[0] if request.time[0] in names else None

    def merit(name: Hashable) -> tuple[bool, ...]:
        coordinate = array[name]
        attributes = coordinate.attrs
        marked = attributes.get("axis") == "T" or attributes.get("standard_name") == "time"
        marked = marked or " since " in str(attributes.get("units", ""))
        named = str(name).lower() in ("time", "t", "times", "date", "valid_time", "time_counter")
        # A date for each station, such as when it opened, is not the time.
        dated = is_dated(coordinate) and (
            name in array.dims or marked or named or "time" in str(name).lower()
        )
        found = dated or marked or named
        return found, coordinate.size > 1, dated, named, marked, name in array.dims

    best = max(names, key=merit, default=None)
    return best if best is not None and merit(best)[0] else None
