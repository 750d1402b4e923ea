"""Which columns of a table hold its times."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tvar_jax._errors import InputError
from tvar_jax._read._request import Request, option
from tvar_jax._read._tables._calendar import calendar_part, from_numbers, from_parts
from tvar_jax._read._tables._cells import TEXT, Column, spread
from tvar_jax._read._tables._dates import is_clock, month_number, parse_times
from tvar_jax._read._tables._kinds import TIME_NAME, Kind, kind, plain

Numbers = Callable[[Column], np.ndarray]

# Names that a series might have too: T is also a temperature.
_STEP_NAME = re.compile(
    r"t|ts|(time ?)?steps?|days?|hours?|minutes?|seconds?|secs?|weeks?|months?|period|index|frame"
    r"|sample|.*\b(time|date|year)\b.*"
)


def usual_kind(column: Column) -> Kind:
    """What most of a column's filled cells are."""
    if not column.is_text:
        return Kind.NUMBER if isinstance(column.cells, np.ndarray) else Kind.TIME
    kinds = [kind(cell) for cell in column.cells[spread(len(column.cells), 7)]]
    filled = [each for each in kinds if each != Kind.EMPTY]
    return Kind(np.bincount(filled).argmax()) if len(filled) > len(kinds) / 2 else Kind.EMPTY


def find_time(columns: Sequence[Column], numbers: Numbers, request: Request) -> list[Column]:
    """The columns that together give each row's time; none if the rows are just in order."""
    # Times stand at one end of a table, however wide it is.
    ends = list(dict.fromkeys([*columns[:40], *columns[-10:]]))
    ends += [column for column in columns[40:-10] if TIME_NAME.fullmatch(plain(column.name))]
    parts = _parts(ends, numbers)
    timed = [column for column in ends if usual_kind(column) == Kind.TIME]
    clocks = [column for column in timed if column.is_text and is_clock(_middle(column))]
    dates = [column for column in timed if column not in clocks]
    named = [column for column in ends if TIME_NAME.fullmatch(plain(column.name))]
    if not dates and "year" not in parts:
        dates = [column for column in named or ends[:1] if _is_coded_date(column, numbers)][:1]
    if dates:
        distinct = {column: len(set(column.cells.tolist())) for column in dates}
        date = max(dates, key=distinct.__getitem__)
        if date.is_text and ":" in _middle(date) and "00:00" not in _middle(date):
            return [date]
        if distinct[date] == len(date.cells):
            return [date]
        hours = [parts[part] for part in ("hour", "minute", "second") if part in parts]
        military = [
            c for c in named if plain(c.name) == "time" and c is not date and c not in timed
        ]
        return [date, *(clocks[:1] or (hours if "hour" in parts else military[:1]))]
    if "year" in parts and len(parts) > 1:
        return [*parts.values(), *clocks[:1]]
    if clocks:
        return clocks[:1]
    if named:
        return named[:1]
    for column in ends:
        if _STEP_NAME.fullmatch(plain(column.name)) and _counts(numbers(column), repeats=True):
            return [column]

    first, values = columns[0], numbers(columns[0])
    if len(columns) > 1 and is_row_index(first, columns) and not np.isnan(values).any():
        return [first]
    if not any(column.name for column in columns) and (unnamed := _unnamed_parts(ends, numbers)):
        return unnamed
    if len(columns) > 1 and len(values) > 4 and _counts(values, repeats=False):
        request.notes.append(
            f"column {first.handle!r} runs in even steps and was taken for the time. If it is a "
            f"series, set {option('time', 'none')}."
        )
        return [first]
    return []


def is_row_index(column: Column, columns: Sequence[Column]) -> bool:
    """Whether this is the unnamed first column in which pandas and R write their row labels."""
    if column is not columns[0]:
        return False
    return column.name == "Unnamed: 0" or (not column.name and bool(columns[-1].name))


def _middle(column: Column) -> str:
    return str(column.cells[len(column.cells) // 2])


def _is_coded_date(column: Column, numbers: Numbers) -> bool:
    """Whether a column holds dates as digits, such as 20240131."""
    values = numbers(column)
    if not (
        values.min() >= 10_000_101 and (column.name == "" or TIME_NAME.match(plain(column.name)))
    ):
        return False
    return isinstance(from_numbers(values, "", Request()), pd.DatetimeIndex)


def _counts(values: np.ndarray, repeats: bool) -> bool:
    """Whether values advance in equal steps, but for a few holes or fresh starts."""
    steps = np.diff(values)
    if repeats:
        steps = steps[steps != 0]
    if not len(steps) or not np.isfinite(steps).all():
        return False
    step = np.median(steps)
    even = np.abs(steps - step) < 0.02 * abs(step)
    return bool(even.mean() >= 0.8 and (repeats or (steps * step > 0).all()))


def _part_values(column: Column, numbers: Numbers) -> np.ndarray:
    if column.is_text and month_number(_middle(column)):
        return np.array([month_number(cell) for cell in column.cells.tolist()], float)
    if column.is_text and re.fullmatch(r"[Qq][1-4]", _middle(column)):
        return numbers(replace(column, cells=np.strings.lstrip(column.cells, "Qq")))
    return numbers(column)


def _parts(columns: Sequence[Column], numbers: Numbers) -> dict[str, Column]:
    """The columns named for a year, a month and so on, that hold whole numbers."""
    parts: dict[str, Column] = {}
    for column in columns:
        part = calendar_part(column.name, parts)
        if part and part not in parts:
            values = _part_values(column, numbers)
            if (values % 1 == 0).mean() > 0.9:
                parts[part] = column
    # 'min' and 'second' are parts of a time only next to an hour.
    for part, coarser in (("minute", "hour"), ("second", "minute")):
        if coarser not in parts:
            parts.pop(part, None)
    return parts


def _unnamed_parts(columns: Sequence[Column], numbers: Numbers) -> list[Column]:
    """Leading columns of year, month, day and hour, as many as tell the rows apart."""
    limits = {"year": (1600, 2300), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}
    found: list[Column] = []
    key = np.zeros(len(columns[0].cells))
    for column, (name, (low, high)) in zip(columns[:-1], limits.items(), strict=False):
        values = numbers(column)
        key = 100 * key + values
        if not ((values >= low) & (values <= high) & (values % 1 == 0)).all():
            break
        found.append(replace(column, name=name))
        if len(found) > 1 and (np.diff(key) > 0).all():
            return found
    return []


def time_index(chosen: Sequence[Column], numbers: Numbers, request: Request) -> pd.Index:
    """The time of each row, from the columns that `find_time` or the caller chose."""
    first = chosen[0]
    parts: dict[str, Column] = {}
    for column in chosen:
        if usual_kind(column) != Kind.TIME and (part := calendar_part(column.name, parts)):
            parts[part] = column
    rest = [column for column in chosen if column not in parts.values()]
    rest.sort(key=lambda column: column.is_text and is_clock(_middle(column)))
    values = {part: _complete(c, _part_values(c, numbers)) for part, c in parts.items()}

    if len(chosen) == 1:
        index, rest = _single(first, numbers, request), []
    elif "year" in parts:
        index = from_parts(values, None, first)
    elif len(rest) == 2 and all(c.is_text and usual_kind(c) == Kind.TIME for c in rest):
        # Together, so that the time of day helps to tell day from month.
        joined = np.strings.add(np.strings.add(rest[0].cells, " "), rest[1].cells)
        clock_only = np.strings.partition(rest[0].cells, np.array(" 00:00", TEXT))[0]
        if (clock_only != rest[0].cells).all():
            joined = np.strings.add(np.strings.add(clock_only, " "), rest[1].cells)
        index, rest = parse_times(replace(rest[0], cells=joined), request), []
    elif rest and isinstance(dates := _single(rest.pop(0), numbers, request), pd.DatetimeIndex):
        index = from_parts(values, dates, first)
    else:
        raise InputError(
            f"the columns in {option('time')} do not make a date. Name one column, a date and a "
            "time of day, or columns called year, month, day and hour."
        )
    for column in rest:
        index = index + _time_of_day(column, numbers, request)
    name = first.name if len(chosen) == 1 else "time"
    return settle(index, request).rename(None if name in ("", "Unnamed: 0") else name)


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
    if column.is_text and re.match(r"\d+ days? \d", _middle(column)):
        durations = pd.to_timedelta(column.cells.tolist(), errors="coerce")
        return _single(replace(column, cells=durations), numbers, request)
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
    if values.max() <= 24:
        return pd.to_timedelta(values, unit="h")
    _complete(column, np.where((values <= 2400) & (values % 100 < 60), values, np.nan))
    return pd.to_timedelta(values // 100 * 60 + values % 100, unit="min")


def settle(index: pd.Index, request: Request) -> pd.Index:
    """Remove a spreadsheet's rounding from times, and place them in the caller's zone."""
    if not isinstance(index, pd.DatetimeIndex):
        return index
    if index.tz is None and index.microsecond.any():
        rounded = index.round("s")
        steps = np.diff(np.unique(rounded.to_numpy()))
        if len(steps) and steps.min() >= np.timedelta64(59, "s"):
            index = rounded
    if not request.timezone:
        return index
    if index.tz is not None:
        return index.tz_convert(request.timezone)
    # The hour that the clocks repeat is summer time when first seen, in the order of time.
    summer = ~index.duplicated("last" if index[0] > index[-1] else "first")
    counts = pd.Series(index).groupby(index).cumcount().to_numpy()
    if (copies := int(np.median(index.value_counts()))) > 1:
        summer = _first_pass(index, counts, copies)
    local = index.tz_localize(request.timezone, ambiguous=summer, nonexistent="NaT")
    if local.hasnans:
        raise InputError(
            f"the clocks of {request.timezone} skip {index[local.isna()][0]}, so the times are in "
            f"another zone. Change or leave out {option('timezone')}."
        )
    return local


def _first_pass(index: pd.DatetimeIndex, counts: np.ndarray, copies: int) -> np.ndarray:
    """Which rows of a long table are the first of their series to show their time."""
    by_time = (np.diff(index.to_numpy()) == np.timedelta64(0)).mean() > 0.4
    first = counts < copies if by_time else counts % 2 == 0
    return ~first if index[0] > index[-1] else first
