"""The index of a table, built from its columns of times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvar_jax._read.base import Request, option
from tvar_jax._read.tables.cells import TEXT, Column
from tvar_jax._read.tables.dates import parse_times
from tvar_jax._read.tables.kinds import Kind
from tvar_jax._read.tables.numeric_times import LONGEST_DAY, calendar_part, from_numbers, from_parts
from tvar_jax._read.tables.time_columns import Numbers, part_values, typical_cell, usual_kind
from tvar_jax._support import InputError, pd
from tvar_jax._time import is_clock


def time_index(chosen: Sequence[Column], numbers: Numbers, request: Request) -> pd.Index:
    """The time of each row, from the columns that `find_time` or the caller chose."""
    first = chosen[0]
    parts: dict[str, Column] = {}
    for column in chosen:
        if usual_kind(column) != Kind.TIME and (part := calendar_part(column.name, parts)):
            parts[part] = column
    rest = [column for column in chosen if column not in parts.values()]
    rest.sort(key=lambda column: column.is_text and is_clock(typical_cell(column)))
    values = {part: _complete(c, part_values(c, numbers)) for part, c in parts.items()}

    zoned = False
    if len(chosen) == 1:
        index, rest = _single(first, numbers, request), []
    elif "year" in parts:
        index = from_parts(values, None, first, request.timezone)
    elif len(rest) == 2 and all(c.is_text and usual_kind(c) == Kind.TIME for c in rest):
        # Together, so that the time of day helps to tell day from month.
        joined = np.strings.add(np.strings.add(rest[0].cells, " "), rest[1].cells)
        clock_only = np.strings.partition(rest[0].cells, np.array(" 00:00", TEXT))[0]
        if (clock_only != rest[0].cells).all():
            joined = np.strings.add(np.strings.add(clock_only, " "), rest[1].cells)
        index, rest = parse_times(replace(rest[0], cells=joined), request), []
    elif rest and isinstance(dates := _single(rest.pop(0), numbers, request), pd.DatetimeIndex):
        zoned, index = dates.tz is not None, from_parts(values, dates, first, request.timezone)
    else:
        raise InputError(
            f"the columns in {option('time')} do not make a date. Name one column, a date and a "
            "time of day, or columns called year, month, day and hour."
        )
    for column in rest:
        index = index + _time_of_day(column, numbers, request)
    if zoned:
        index = _on_the_wall(dates.tz_convert(request.timezone or dates.tz), index)
    name = first.name if len(chosen) == 1 else "time"
    return settle(index, request).rename(None if name in ("", "Unnamed: 0") else name)


def _on_the_wall(dates: pd.DatetimeIndex, elapsed: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The hours after zoned `dates` as the clock shows them, unless they must have `elapsed`."""
    try:
        wall = _localised(dates.tz_localize(None) + (elapsed - dates), dates.tz)
    except InputError:
        return elapsed
    return wall if wall.nunique() >= elapsed.nunique() else elapsed


def _complete(column: Column, values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise InputError(
            f"{column.cite(int(np.isfinite(values).argmin()))}, which is not a time. Correct it, "
            f"name another column in {option('time')}, or take the rows in order with "
            f"{option('time', 'none')}."
        )
    return values


def _single(column: Column, numbers: Numbers, request: Request) -> pd.Index:
    usual = usual_kind(column)
    if usual == Kind.TIME and column.is_text:
        return parse_times(column, request)
    if usual == Kind.TIME:
        _complete(column, np.where(column.cells.isna(), np.nan, 0))
        return column.cells
    return from_numbers(_complete(column, numbers(column)), column.name, request)


def _time_of_day(column: Column, numbers: Numbers, request: Request) -> pd.TimedeltaIndex:
    if usual_kind(column) == Kind.TIME and column.is_text:
        # Each on its own: with a date beside it, a clock does not run on past midnight.
        stamped = replace(column, cells=np.strings.add("2000-01-01 ", column.cells))
        return parse_times(stamped, request).tz_localize(None) - pd.Timestamp("2000-01-01")
    if usual_kind(column) == Kind.TIME and isinstance(column.cells, pd.TimedeltaIndex):
        return column.cells
    values = _complete(column, numbers(column))
    if values.max() < 1:
        return pd.to_timedelta(values, unit="D").round("s")
    if values.max() <= LONGEST_DAY:
        return pd.to_timedelta(values, unit="h")
    _complete(column, np.where((values <= 2400) & (values % 100 < 60), values, np.nan))
    return pd.to_timedelta(values // 100 * 60 + values % 100, unit="min")


def settle(index: pd.Index, request: Request) -> pd.Index:
    """Remove a spreadsheet's rounding from times, and place them in the caller's zone."""
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    dated = isinstance(index, pd.DatetimeIndex)
    if (index.tz is None and index.microsecond.any()) if dated else index.microseconds.any():
        rounded = index.round("s")
        steps = np.diff(np.unique(rounded.to_numpy()))
        if len(steps) and steps.min() >= np.timedelta64(59, "s"):
            index = rounded
    if not (request.timezone and dated):
        return index
    return index.tz_convert(request.timezone) if index.tz else _localised(index, request.timezone)


def _localised(index: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    # The hour that the clocks repeat is summer time when first seen, in the order of time.
    summer = ~index.duplicated("last" if index[0] > index[-1] else "first")
    counts = pd.Series(index).groupby(index).cumcount().to_numpy()
    if (copies := int(np.median(index.value_counts()))) > 1:
        summer = _first_pass(index, counts, copies)
    local = index.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if local.hasnans:
        raise InputError(
            f"the clocks of {zone} skip {index[local.isna()][0]}, so the times are in "
            f"another zone. Change or leave out {option('timezone')}."
        )
    return local


def _first_pass(index: pd.DatetimeIndex, counts: np.ndarray, copies: int) -> np.ndarray:
    """Which rows of a long table are the first of their series to show their time."""
    by_time = (np.diff(index.to_numpy()) == np.timedelta64(0, "s")).mean() > 0.4
    first = counts < copies if by_time else counts % 2 == 0
    return ~first if index[0] > index[-1] else first
