"""Which columns of a table hold its times."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tvar_jax._read.base import Request, option
from tvar_jax._read.tables.cells import Column, coded, spread
from tvar_jax._read.tables.kinds import TIME_NAME, Kind, kind, plain
from tvar_jax._read.tables.numeric_times import calendar_part, from_numbers
from tvar_jax._support import InputError, pd
from tvar_jax._time import is_clock, month_number

Numbers = Callable[[Column], np.ndarray]

# Names that a series might have too: T is also a temperature.
_STEP_NAME = re.compile(
    r"t|ts|ds|(time ?)?steps?|days?|hours?|minutes?|seconds?|secs?|weeks?|months?|period|index"
    r"|frame|sample|.*\b(time|date|year)\b.*"
)


def usual_kind(column: Column) -> Kind:
    """What most of a column's filled cells are."""
    if not column.is_text:
        return Kind.NUMBER if isinstance(column.cells, np.ndarray) else Kind.TIME
    kinds = [kind(cell) for cell in column.cells[spread(len(column.cells), 15)]]
    filled = [each for each in kinds if each != Kind.EMPTY]
    return Kind(int(np.bincount(filled).argmax())) if filled else Kind.EMPTY


def with_plain_clocks(columns: Sequence[Column]) -> list[Column]:
    """Respell a time of day such as 18.00.00 next to a date, which would pass for a second date."""
    result = list(columns)
    for i, (date, column) in enumerate(itertools.pairwise(columns[:10]), 1):
        seconds = "?" if plain(column.name) in ("time", "zeit", "uhrzeit") else ""
        dotted = re.compile(rf"([01]?\d|2[0-4])\.[0-5]\d(\.[0-5]\d){seconds}")
        if (
            column.is_text
            and usual_kind(date) == Kind.TIME
            and dotted.fullmatch(typical_cell(column))
        ):
            cells = set(column.cells.tolist())
            if all(map(dotted.fullmatch, cells)) and any(".00" in cell[:5] for cell in cells):
                result[i] = replace(column, cells=np.strings.replace(column.cells, ".", ":"))
    return result


def find_time(columns: Sequence[Column], numbers: Numbers, request: Request) -> list[Column]:
    """The columns that together give each row's time; none if the rows are just in order."""
    # Times stand at one end of a table, however wide it is.
    ends = list(dict.fromkeys([*columns[:40], *columns[-10:]]))
    ends += [column for column in columns[40:-10] if TIME_NAME.fullmatch(plain(column.name))]
    parts = _parts(ends, numbers)
    timed = [column for column in ends if usual_kind(column) == Kind.TIME]
    clocks = [column for column in timed if column.is_text and is_clock(typical_cell(column))]
    dates = [column for column in timed if column not in clocks]
    named = [column for column in ends if TIME_NAME.fullmatch(plain(column.name))]
    if not dates and "year" not in parts:
        dates = [
            column for column in named or ends[:1] + ends[-1:] if _is_coded_date(column, numbers)
        ][:1]
    if len(dates) == 1 and not (clocks or parts or set(named) - set(dates)):
        return dates
    if dates:
        distinct = {column: len(coded(column.cells)[1]) for column in dates}
        date = max(dates, key=distinct.__getitem__)
        for other in dates:
            if other.name == date.name != "" and not np.array_equal(other.cells, date.cells):
                raise InputError(
                    f"columns {dates[0].position} and {dates[-1].position} are both named "
                    f"{date.name!r} but differ, as in tables set side by side. Save each in a "
                    f"file and read them together, or give one's position in {option('time')}."
                )
        if date.is_text and ":" in typical_cell(date) and "00:00" not in typical_cell(date):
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
    steps = np.diff(values)
    if len(columns) > 1 and len(steps) > 9 and ((steps > 0).all() or (steps < 0).all()):
        request.notes.append(
            f"column {first.handle!r} only rises or falls, but unevenly, and was kept as a series. "
            f"Set {option('time', first.handle)} or {option('time', 'none')}."
        )
    return []


def is_row_index(column: Column, columns: Sequence[Column]) -> bool:
    """Whether this is the unnamed first column in which pandas and R write their row labels."""
    if column is not columns[0]:
        return False
    return column.name == "Unnamed: 0" or (not column.name and bool(columns[-1].name))


def typical_cell(column: Column) -> str:
    """A filled cell from the middle of a column."""
    middle = len(column.cells) // 2
    return next(filter(None, map(str, column.cells[middle : middle + 20])), "")


def _is_coded_date(column: Column, numbers: Numbers) -> bool:
    """Whether a column's numbers can only be dates: 20240131, or serial days that say so."""
    values = numbers(column)
    digits = values.min() >= 10_000_101
    if not (np.isfinite(values).all() and (digits or 10_000 < values.min() < 80_000)):
        return False
    name = "" if digits or (values % 1).any() else column.name
    return isinstance(from_numbers(values, name, Request()), pd.DatetimeIndex)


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


def part_values(column: Column, numbers: Numbers) -> np.ndarray:
    """A column of years, months or the like as numbers, also where it says Mar or Q1."""
    if column.is_text and month_number(typical_cell(column)):
        return np.array([month_number(cell) for cell in column.cells.tolist()], float)
    if column.is_text and re.fullmatch(r"[Qq][1-4]", typical_cell(column)):
        return numbers(replace(column, cells=np.strings.lstrip(column.cells, "Qq")))
    return numbers(column)


def _parts(columns: Sequence[Column], numbers: Numbers) -> dict[str, Column]:
    """The columns named for a year, a month and so on, that hold whole numbers."""
    parts: dict[str, Column] = {}
    for column in columns:
        part = calendar_part(column.name, parts)
        if part and part not in parts:
            values = part_values(column, numbers)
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
