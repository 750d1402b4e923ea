"""Tables with their times across the top, and one row for each series."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvar_jax._read.base import Request, option
from tvar_jax._read.tables.cells import TEXT, Column, spread
from tvar_jax._read.tables.dates import parse_times
from tvar_jax._read.tables.kinds import TOTAL, Kind
from tvar_jax._read.tables.numeric_times import from_numbers
from tvar_jax._read.tables.time_columns import Numbers, find_time, usual_kind
from tvar_jax._support import InputError, pd
from tvar_jax._time import looks_like_time

Across = tuple[list[Column], "pd.Index"]
# R and the World Bank decorate years, since a name cannot begin with a digit there.
_NUMBERED = re.compile(r"(?:X|Y|YR)?(\d+)(?: \[YR\d+\])?")


def times_across(columns: Sequence[Column], numbers: Numbers, request: Request) -> Across | None:
    """The columns that are named by times, and those times, if the table is transposed."""
    # Series may be named like dates, as contracts are, but then a column has the times.
    if usual_kind(columns[0]) == Kind.TIME:
        return None
    sample = [columns[i].name for i in spread(len(columns), 50)]
    if sum(map(looks_like_time, sample)) >= max(2, len(sample) / 3):
        return _dates(columns, request)
    return _numbers(columns, numbers, request)


def _dates(columns: Sequence[Column], request: Request) -> Across:
    dated = [column for column in columns if looks_like_time(column.name)]
    for column in set(columns) - set(dated):
        if dated[0].position < column.position < dated[-1].position and not TOTAL.match(
            column.name
        ):
            raise InputError(
                f"column {column.position} is named {column.name!r}, among dates. Correct it, or "
                f"set {option('drop', column.handle)}."
            )
    cells = np.array([column.name for column in dated], TEXT)
    lines = np.full(len(dated), columns[0].lines[0] - 1)
    return dated, parse_times(Column("header", 0, cells, lines), request)


def _daily(values: np.ndarray) -> bool:
    """Whether numbers run like a spreadsheet's days or weeks of recent decades."""
    return bool(30_000 < values[0] < 60_000 and set(np.diff(values)) in ({1}, {7}))


def _numbers(columns: Sequence[Column], numbers: Numbers, request: Request) -> Across | None:
    """Years or dates in digits. Other numbers name series, unless series= says that rows do."""
    matches = {column: _NUMBERED.fullmatch(column.name) for column in columns}
    coded = {column: float(match[1]) for column, match in matches.items() if match}
    if len(coded) < 3:
        return None
    others = [column for column in columns if column not in coded]
    labelled = any(usual_kind(column) == Kind.WORD for column in others[:3])
    timed = find_time(others, numbers, replace(request, notes=[])) if others else []
    if timed and not (labelled and usual_kind(timed[0]) != Kind.TIME):
        return None
    values = np.array(list(coded.values()))
    index = from_numbers(values, "date" if labelled and _daily(values) else "", request)
    steps = np.diff(values)
    years = values.min() >= 1600 and values.max() <= 2300 and abs(np.median(steps)) <= 10
    ordered = (steps > 0).all() or (steps < 0).all()
    if isinstance(index, pd.DatetimeIndex) or (
        ordered and (request.series or (years and labelled))
    ):
        return list(coded), index
    if not (ordered and years):
        return None
    doubt = f"the columns {values[0]:.0f} to {values[-1]:.0f} could be years or series"
    if others:
        handle = others[0].handle
        raise InputError(
            f"{doubt}. If they are years, set {option('series', handle)}; if not, "
            f"{option('time', handle)} or {option('time', 'none')}."
        )
    request.notes.append(f"{doubt}, and were read as years. If not, set {option('time', 'none')}.")
    return list(coded), index
