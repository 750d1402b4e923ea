"""Times that are written as numbers: 20240131, serial days, epochs, or a column for each part."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping

import numpy as np

from tvar_jax._read.base import Request, option
from tvar_jax._read.tables.cells import Column
from tvar_jax._read.tables.kinds import DATE_NAME, plain
from tvar_jax._support import InputError, pd
from tvar_jax._time import from_digits, from_dotted_months

_PARTS = {
    "year": "year|yr|yyyy|yy|jahr|annee|ano|anno",
    "quarter": "quarter|qtr",
    "month": "month|mon|mo|mm|mnth|monat|mois|mes|mese",
    "week": "week|wk|iso week",
    "day of year": "doy|yday|jday|day of year|dayofyear|julian day",
    "day": "day|dy|dd|da|day of month|tag|jour|dia|giorno",
    "hour": "hour|hr|hh|hour ending|stunde|heure|hora",
    "minute": "minute|min|mi|mn",
    "second": "second|sec|ss",
}
LONGEST_DAY = 25  # hours. Markets count them from midnight, whatever the clock shows.


def calendar_part(name: str, found: Container[str]) -> str | None:
    """The part of a date that a column is named for, given the parts to its left."""
    name = plain(name)
    if name == "mm" and "month" in found:
        return "minute"
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, name)), None)


def from_parts(
    parts: Mapping[str, np.ndarray],
    dates: pd.DatetimeIndex | None,
    column: Column,
    zone: str | None,
) -> pd.DatetimeIndex:
    """Dates from their parts, or given dates with the parts that make a time of day."""
    if dates is None:
        year = parts["year"]
        if year.max() < 100:
            year = year + np.where(year < 69, 2000, 1900)
            year = year - 100 * ((year > year[-1]) & (year[0] > year[-1] + 30))
        if "month" in parts or "quarter" in parts:
            month = parts["month"] if "month" in parts else 3 * parts["quarter"] - 2
            spelling, fields = "%Y %m %d", [year, month, parts.get("day", np.ones(len(year)))]
            if "day" not in parts and "day of year" in parts:
                spelling, fields = "%Y %j", [year, parts["day of year"]]
        elif "day of year" in parts or "day" in parts:
            spelling, fields = "%Y %j", [year, parts.get("day of year", parts.get("day"))]
        elif "week" in parts:
            spelling, fields = "%G %V %u", [year, parts["week"], np.ones(len(year))]
        else:
            spelling, fields = "%Y", [year]
        texts = [" ".join(map(str, row)) for row in np.array(fields, int).T.tolist()]
        dates = pd.to_datetime(texts, format=spelling, errors="coerce")
        if dates.hasnans:
            row = int(dates.isna().argmax())
            raise InputError(
                f"row {column.lines[row]} has the date {texts[row]!r}, which does not exist. "
                f"Correct it, or name the columns of the time in {option('time')}."
            )
    hour = parts.get("hour", np.zeros(len(dates)))
    if hour.max() == LONGEST_DAY and dates.tz is None:
        if zone is None:
            raise InputError(
                f"row {column.lines[hour.argmax()]} has the hour 25, as on the day that the clocks "
                f"go back. Name the place in {option('timezone')}, such as 'Europe/Madrid'."
            )
        dates = dates.tz_localize(
            zone, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward"
        )
    elif hour.max() > LONGEST_DAY and (hour % 100 < 60).all():
        hour = hour // 100 + hour % 100 / 60
    seconds = 3600 * hour + 60 * parts.get("minute", 0) + parts.get("second", 0)
    return dates + pd.to_timedelta((seconds * 1e6).round().astype("m8[us]"))


def from_numbers(values: np.ndarray, name: str, request: Request) -> pd.Index:
    """One column of numbers as dates where it spells them, and otherwise as it is."""
    whole = bool((values % 1 == 0).all())
    low, high = float(values.min()), float(values.max())
    steps = np.diff(np.unique(values))
    step = float(np.median(steps)) if len(steps) else 0.0
    name = plain(name)

    digits = len(str(int(low))) if whole and abs(high) < 1e15 else 0
    if digits and (dates := from_digits(values.astype(np.int64), sure=digits == 7)) is not None:
        if not dates.hasnans:
            return dates
        if digits == 8 and dates.isna().mean() < 0.1:
            raise InputError(f"the date {values[dates.isna()][0]:.0f} does not exist. Correct it.")
    if not whole and (dates := from_dotted_months(values)) is not None:
        return dates
    if not whole and low > 1000 and high < 2300 and abs(12 * step - 1) < 0.1:
        # Decimal years mark either the start or the middle of their month.
        months = np.floor(12 * (values - 1970) + 0.25).astype(np.int64)
        return pd.DatetimeIndex(months.astype("M8[M]").astype("M8[s]"))
    if re.search(r"time|date|epoch|unix|^ts$", name):
        for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
            if low >= 3e8 * scale and high < 4e9 * scale:
                return pd.to_datetime(values, unit=unit, utc=True).round("us")
    if low > 10_000 and high < 80_000:
        dates = pd.to_datetime(values, unit="D", origin="1899-12-30")
        minutes = step * 1440
        # A step of 1/24 or 1/96 is a fraction of a day, where 0.1 could be of a second.
        day_fraction = step < 1 and abs(step * 1000 - round(step * 1000)) > 0.01
        clock = "time" in name and day_fraction and abs(minutes - round(minutes)) < 0.02
        monthly = (
            whole and len(steps) > 3 and (dates.is_month_start.all() or dates.is_month_end.all())
        )
        if DATE_NAME.fullmatch(name) or clock or monthly:
            dates = dates.round("min" if minutes > 0.99 else "s")
            request.notes.append(
                f"the times were read as a spreadsheet's serial days: {low:g} is {dates.min()}."
            )
            return dates
    return pd.Index(values.astype(np.int64) if whole and max(high, -low) < 2**62 else values)
