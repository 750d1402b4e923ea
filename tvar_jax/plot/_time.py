"""A horizontal axis for any kind of time label."""

from __future__ import annotations

from typing import Any

import cftime
import matplotlib.dates as dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

from tvar_jax._support import is_instance, xr
from tvar_jax.plot._style import plain

_EPOCH = "days since 2000-01-01"

# Spacings of ticks on a model calendar: the length in days, xarray's name, and the label's format.
_SPACINGS = (
    *((n / 1440, f"{n}min", "%m-%d %H:%M") for n in (1, 5, 15, 60, 180, 360, 720)),
    *((n, f"{n}D", "%Y-%m-%d") for n in (1, 2, 5, 10)),
    *((30 * n, f"{n}MS", "%Y-%m") for n in (1, 2, 3, 6)),
)


class TimeAxis:
    """Positions for time labels of one kind, and the ticks that name them."""

    def __init__(self, times: Any, name: str | None = None) -> None:
        times = _as_index(times)
        self._first = times[0]
        self._name = name or times.name or "time"
        self._unit = None
        if isinstance(times, pd.TimedeltaIndex):
            units = ("days", "hours", "minutes", "seconds")
            span = times.max() - times.min()
            self._unit = next((u for u in units if span >= pd.Timedelta(3, u)), "milliseconds")
        self._whole = times.dtype.kind in "iu"

    def positions(self, times: Any) -> np.ndarray:
        """Where the labels lie on the axis."""
        times = _as_index(times)
        if len(times) == 0:
            return np.empty(0)
        if isinstance(times, pd.DatetimeIndex):
            return dates.date2num((times.tz_convert(None) if times.tz else times).to_numpy())
        if isinstance(self._first, cftime.datetime):
            return np.asarray(cftime.date2num(list(times), _EPOCH), float)
        if self._unit:
            return np.asarray(times / pd.Timedelta(1, self._unit))
        return np.asarray(times, float)

    def mark(self, ax: Axes, *, labelled: bool = True, ticks: int = 8) -> None:
        """Put the ticks on a panel, with their labels if it is the lowest."""
        if isinstance(self._first, pd.Timestamp):
            zone = self._first.tz or "UTC"
            locator = dates.AutoDateLocator(zone, minticks=3, maxticks=max(ticks + 3, 8))
            ax.xaxis.set_major_locator(locator)
            formatter = dates.ConciseDateFormatter(locator, zone, show_offset=labelled)
            # A bare day of the month would be read as belonging to the last tick's month.
            formatter.formats[2] = formatter.zero_formats[2] = formatter.zero_formats[3] = "%d %b"
            formatter.offset_formats[2] = "%Y"
            ax.xaxis.set_major_formatter(formatter)
        elif isinstance(self._first, cftime.datetime):
            calendar = _CalendarTicks(self._first, ticks)
            ax.xaxis.set_major_locator(calendar)
            ax.xaxis.set_major_formatter(FuncFormatter(calendar.label))
        else:
            steps = [1, 2, 2.5, 5, 10]
            ax.xaxis.set_major_locator(MaxNLocator(ticks, steps=steps, integer=self._whole))
            if labelled:
                ax.set_xlabel(plain(self._name, 40) + (f" ({self._unit})" if self._unit else ""))
        ax.tick_params(labelbottom=labelled)


def _as_index(times: Any) -> pd.Index:
    index = times if isinstance(times, pd.Index) else pd.Index(np.asarray(times))
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("date", "datetime", "string") and not is_instance(
        index, "xarray", "CFTimeIndex"
    ):
        return pd.DatetimeIndex(pd.to_datetime(index))
    return index


class _CalendarTicks(Locator):
    """Round dates of a model calendar, whose days need not exist in matplotlib's."""

    def __init__(self, sample: cftime.datetime, most: int) -> None:
        self._sample, self._most, self._format = sample, most, "%Y"

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        first, last = self._date(low), self._date(high)
        midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
        new_year = midnight.replace(month=1, day=1)
        for days, frequency, self._format in _SPACINGS:
            # Labels with a day are wide, so fewer of them fit.
            if high - low <= days * self._most * (0.9 if days >= 30 else 0.6):
                start = new_year if days >= 30 else midnight
                ticks = list(
                    xr.date_range(
                        start, last, freq=frequency, calendar=first.calendar, use_cftime=True
                    )
                )
                break
        else:
            self._format = "%Y"
            round_years = MaxNLocator(self._most + 2, steps=[1, 2, 5, 10], integer=True)
            years = map(int, round_years.tick_values(first.year, last.year))
            ticks = [new_year.replace(year=year) for year in years if year or first.has_year_zero]
        return [x for x in cftime.date2num(ticks, _EPOCH) if low <= x <= high] if ticks else []

    def label(self, position: float, _: int | None = None) -> str:
        """The text of the tick at a position."""
        # Rounding must not turn midnight into the day before.
        return self._date(position + 1e-5).strftime(self._format)

    def _date(self, position: float) -> cftime.datetime:
        sample = self._sample
        return cftime.num2date(
            position, _EPOCH, sample.calendar, has_year_zero=sample.has_year_zero
        )
