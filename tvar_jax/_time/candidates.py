"""The calendars that a set of time labels might follow, plainest first."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tvar_jax._support import pd
from tvar_jax._time.calendars import Calendar, Days, Even, Local, Months
from tvar_jax._time.clock import clock_of, month_starts, months, per_day, to_counts

# One zone for each widely used rule of daylight saving. Only the local hour of the change matters.
_ZONES = (
    "America/New_York",
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
    "America/Sao_Paulo",
    "America/Mexico_City",
    "America/Havana",
    "America/Asuncion",
    "Europe/Moscow",
    "Atlantic/Azores",
    "Asia/Jerusalem",
    "Asia/Beirut",
    "Asia/Tehran",
    "Africa/Cairo",
)
# Days that are always absent are a calendar, not gaps, once this many cycles show it.
_CYCLES = 4


def candidates(index: pd.Index) -> Iterator[Calendar]:
    """Calendars worth trying for these labels, of which at least two differ."""
    clock = clock_of(index)
    if clock not in ("date", "cftime"):
        yield Even()
        return
    differences = np.diff(np.sort(to_counts(index, wall=True)))
    differences = differences[differences > 0]
    days = float(np.median(differences)) / per_day(index) if len(differences) else 0.0
    if days >= 27:
        yield from _months(index, evenly=not (differences % differences.min()).any())
    zoned = clock == "date" and index.tz is not None
    if zoned and days >= 1:
        yield Even(wall=True)
    yield Even()
    if clock == "cftime":
        return
    if zoned and days < 1:
        yield Even(wall=True)
    if 0 < days < 1 and not zoned:
        yield from _daylight_saving(index)
    if days < 5:
        yield from _working_week(index)
    if days < 1.1:
        yield from _years_of_365_days(index, differences)
    elif days < 27:
        yield from _composites(index, days)


def _months(index: pd.Index, evenly: bool) -> Iterator[Months]:
    day = per_day(index)
    month, stamps = months(index), to_counts(index, wall=True)
    start, end = (month_starts(month + later, index) for later in (0, 1))
    shifts = {
        "start": stamps - start,
        "end": stamps - end,
        "middle": stamps - start - (end - start) // 2,
    }
    latest = Months("start", int(shifts["start"].max()))
    # Archives change their way of stamping, and a forecast should follow the current one.
    recent = np.argsort(stamps)[-12:]
    options = [
        Months(name, int(np.sort(each[recent])[len(recent) // 2])) for name, each in shifts.items()
    ]
    options.append(latest)
    if clock_of(index) == "date":
        time_of_day = int(stamps[0] % day)
        options += [Months("start", time_of_day, True), Months("end", time_of_day - day, True)]
    errors = [
        np.abs(to_counts(option.labels(month, index), wall=True) - stamps) / day
        for option in options
    ]
    best = min(range(len(options)), key=lambda at: (errors[at][recent].sum(), errors[at].sum()))
    # Every 28 or 30 days stays near one day of the month for a while, but is not monthly.
    if errors[best].max() <= (0 if evenly else 5):
        yield options[best]


def _daylight_saving(index: pd.Index) -> Iterator[Local]:
    """Zones whose changes of clock account for all repeated stamps, or for the odd intervals."""
    ordered = index.sort_values()
    intervals = np.diff(to_counts(ordered))
    usual = np.median(intervals[intervals > 0])
    odd = (intervals > 0) & (intervals != usual)
    repeated, before, after = ordered[1:][intervals == 0], ordered[:-1][odd], ordered[1:][odd]
    # Among many absent hours, one will fall on some zone's change by chance.
    holes = np.count_nonzero(intervals[odd] % usual == 0)
    needed = 2 if holes > max(2, len(index) / 100) else 1
    for zone in _ZONES:
        try:
            if len(repeated):
                fits = repeated.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna().all()
            else:
                elapsed = _in_zone(after, zone, summer=False) - _in_zone(before, zone, summer=True)
                fits = np.count_nonzero(to_counts(elapsed) == usual) >= needed
        except KeyError:
            continue  # This machine's zone database lacks it.
        if fits and not _in_zone(index, zone, summer=True).hasnans:
            yield Local(zone)


def _in_zone(index: pd.Index, zone: str, summer: bool) -> pd.Index:
    return index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT")


def _working_week(index: pd.Index) -> Iterator[Days]:
    week, day = Days("week", ()).split(index)
    seen = tuple(np.unique(day).tolist())
    if seen == (0, 1, 2, 3, 4) or (4 <= len(seen) < 7 and len(np.unique(week)) > _CYCLES):
        yield Days("week", seen)


def _years_of_365_days(index: pd.Index, differences: np.ndarray) -> Iterator[Days]:
    """One absent leap day among other absent days is a gap like them; two are a calendar."""
    years = np.unique(index.year[index.is_leap_year])
    holes = np.count_nonzero(differences > 1.5 * np.median(differences))
    if len(years) >= 2 or (len(years) == 1 and holes == 1):
        for cycle in ("common year", "year"):
            calendar = Days(cycle, tuple(range(365)))
            if calendar.holds(index).all():
                yield calendar


def _composites(index: pd.Index, spacing: float) -> Iterator[Days]:
    """Half months, thirds of months, pentads, and 8-day periods that start afresh each year."""
    for cycle, length in (("month", 30.4), ("year", 365), ("common year", 365)):
        number, day = Days(cycle, ()).split(index)
        seen = np.unique(day)
        lengths = np.diff(seen, append=seen[0] + length)
        even = np.abs(lengths / spacing - 1).max() <= 0.5 and 0 <= seen[0] <= seen[-1] < length - 2
        if even and len(np.unique(number)) >= 2:
            yield Days(cycle, tuple(seen.tolist()))
