"""Calendars: scales on which the times of a regular series are evenly spaced."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tvar_jax._support import pd
from tvar_jax._time.clock import (
    clock_of,
    from_counts,
    month_starts,
    months,
    per_day,
    per_second,
    to_counts,
)
from tvar_jax._time.frequency import Frequency

# 1 January 1970, where counts start, was a Thursday.
_THURSDAY = 3
_LEAP_DAY = 59
_SECONDS = {
    "days": 86400.0,
    "hours": 3600.0,
    "minutes": 60.0,
    "seconds": 1.0,
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
    "nanoseconds": 1e-9,
}
_PERIOD_UNITS = {
    "Y": (1, "years"),
    "Q": (3, "months"),
    "M": (1, "months"),
    "W": (7, "days"),
    "B": (1, "business days"),
    "D": (1, "days"),
    "h": (1, "hours"),
    "min": (1, "minutes"),
    "s": (1, "seconds"),
    "ms": (1, "milliseconds"),
    "us": (1, "microseconds"),
    "ns": (1, "nanoseconds"),
}


@dataclass(frozen=True)
class Even:
    """Numbers, periods and elapsed time; with `wall`, the readings of the local clock."""

    wall: bool = False

    def coordinates(self, index: pd.Index) -> np.ndarray:
        """Where each label lies on this scale."""
        return to_counts(index, self.wall)

    def labels(self, coordinates: np.ndarray, like: pd.Index) -> pd.Index:
        """The labels at these places, of the same type as `like`."""
        return from_counts(coordinates, like, self.wall)

    def duration(self, step: float, like: pd.Index) -> tuple[float, str]:
        """A step on this scale as a number and its natural unit."""
        clock = clock_of(like)
        if clock == "number":
            return step, "steps"
        if clock == "period":
            factor, unit = _PERIOD_UNITS[like.freqstr.lstrip("0123456789").partition("-")[0]]
            return step * factor, unit
        return _natural(step / per_second(like))


@dataclass(frozen=True)
class Local:
    """Stamps without a zone, from a clock that follows the daylight saving of `zone`."""

    zone: str

    def coordinates(self, index: pd.Index) -> np.ndarray:
        """Elapsed time. Of a stamp that occurs twice, the earlier row is in summer time."""
        newest_first = index[0] > index[-1]
        summer = ~index.duplicated(keep="last" if newest_first else "first")
        zoned = index.tz_localize(self.zone, ambiguous=summer, nonexistent="shift_forward")
        return to_counts(zoned)

    def labels(self, coordinates: np.ndarray, like: pd.Index) -> pd.Index:
        """The local readings at these elapsed times."""
        universal = from_counts(coordinates, like).tz_localize("UTC")
        return universal.tz_convert(self.zone).tz_localize(None)

    def duration(self, step: float, like: pd.Index) -> tuple[float, str]:
        """A step on this scale as a number and its natural unit."""
        return _natural(step / per_second(like))


@dataclass(frozen=True)
class Months:
    """Whole months, each stamped `shift` counts after its "start", "middle" or "end"."""

    anchor: str
    shift: int = 0
    weekdays_only: bool = False

    def coordinates(self, index: pd.Index) -> np.ndarray:
        """The number of each label's month."""
        return months(index)

    def labels(self, coordinates: np.ndarray, like: pd.Index) -> pd.Index:
        """The stamps of these months."""
        day = per_day(like)
        start, end = (month_starts(coordinates + later, like) for later in (0, 1))
        anchors = {"start": start, "middle": start + (end - start) // 2, "end": end}
        stamps = anchors[self.anchor] + self.shift
        # The 30th of February is its last day.
        stamps = np.where(stamps < end, stamps, end - day + stamps % day)
        if self.weekdays_only:
            dates = (stamps // day).astype("M8[D]")
            if self.anchor == "end":
                dates = np.busday_offset(dates, 0, roll="backward")
            stamps = (
                np.busday_offset(dates, 0, roll="forward").astype(np.int64) * day + stamps % day
            )
        return from_counts(stamps, like, wall=True)

    def duration(self, step: float, like: pd.Index) -> tuple[float, str]:
        """A step on this scale as a number and its natural unit."""
        return (step, "months") if step % 12 else (step / 12, "years")


@dataclass(frozen=True)
class Days:
    """Only certain days, counted from 0, of each "week", "month", "year" or "common year".

    A common year is one without 29 February. The scale closes up the days left out.
    """

    cycle: str
    days: tuple[int, ...]

    def split(self, index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        """The number of each label's cycle, and its day in that cycle."""
        if self.cycle == "week":
            dates = to_counts(index, wall=True) // per_day(index)
            return np.divmod(dates + _THURSDAY, 7)
        if self.cycle == "month":
            return months(index), np.asarray(index.day) - 1
        day = np.asarray(index.day_of_year) - 1
        if self.cycle == "common year":
            leap = np.asarray(index.is_leap_year)
            day = np.where(leap & (day == _LEAP_DAY), -1, day - (leap & (day > _LEAP_DAY)))
        return np.asarray(index.year, np.int64), day

    def holds(self, index: pd.Index) -> np.ndarray:
        """Whether each label falls on a day of this calendar."""
        return np.isin(self.split(index)[1], self.days)

    def coordinates(self, index: pd.Index) -> np.ndarray:
        """Wall-clock time, counting only this calendar's days."""
        cycle, day = self.split(index)
        length = per_day(index)
        closed_up = (cycle - self._epoch()) * len(self.days) + np.searchsorted(self.days, day)
        return closed_up * length + to_counts(index, wall=True) % length

    def labels(self, coordinates: np.ndarray, like: pd.Index) -> pd.Index:
        """The dates at these places."""
        length = per_day(like)
        cycle, slot = np.divmod(coordinates // length, len(self.days))
        day = np.asarray(self.days)[slot]
        if self.cycle == "week":
            first = cycle * 7 - _THURSDAY
        else:
            month = (cycle + self._epoch()) * (1 if self.cycle == "month" else 12)
            first = month_starts(month, like) // length
            if self.cycle == "common year":
                leap = month_starts(month + 12, like) // length - first == 366
                day = day + (leap & (day >= _LEAP_DAY))
        return from_counts((first + day) * length + coordinates % length, like, wall=True)

    def duration(self, step: float, like: pd.Index) -> tuple[float, str]:
        """A step on this scale as a number and its natural unit."""
        seconds = step / per_second(like)
        days = seconds / _SECONDS["days"]
        if self.cycle == "month":
            return days / len(self.days), "months"
        if self.cycle == "week":
            return (days, "business days") if days >= 1 else _natural(seconds)
        return _natural(seconds * 365 / len(self.days))

    def _epoch(self) -> int:
        """The cycle in which counts start, from which nanoseconds do not overflow."""
        return {"week": 0, "month": 1970 * 12}.get(self.cycle, 1970)


def _natural(seconds: float) -> tuple[float, str]:
    """A duration in the largest unit of which it is a whole number, or else at least one."""
    sizes = [(float(f"{seconds / size:.12g}"), unit) for unit, size in _SECONDS.items()]
    fitting = [pair for pair in sizes if pair[0] >= 1] or sizes[-1:]
    whole = [pair for pair in fitting[:2] if pair[0].is_integer() and pair[0] < 1000]
    return (whole or fitting)[0]


Calendar = Even | Local | Months | Days | Frequency

# These names are written to saved fits, so they never change.
CALENDARS: dict[str, type[Calendar]] = {
    "even": Even,
    "local": Local,
    "months": Months,
    "days": Days,
    "frequency": Frequency,
}
