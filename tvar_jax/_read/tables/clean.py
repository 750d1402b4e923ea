"""A short cut for a large, clean table: its ends settle the layout, and pandas reads the numbers.

At the least surprise it gives up, and the general reader has the last word.
"""

from __future__ import annotations

import functools
import io
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from tvar_jax._read.base import Request
from tvar_jax._read.tables.body import find_columns
from tvar_jax._read.tables.cells import TEXT, Coded, Column
from tvar_jax._read.tables.kinds import TIME_NAME, Kind, plain
from tvar_jax._read.tables.long import may_name_series
from tvar_jax._read.tables.numbers import MISSING, decimal_mark, to_numbers
from tvar_jax._read.tables.table import to_frame
from tvar_jax._read.tables.text import read_grid
from tvar_jax._read.tables.time_columns import usual_kind
from tvar_jax._support import pd

_TITLES, _HEAD, _TAIL, _LEAST_LINES = 30, 240, 10, 1000  # The header is judged by 200 rows.
_LEAST_PART, _MOST_PART = 2**20, 2**25  # bytes


@functools.cache
def _exact() -> dict[str, Any]:
    """The option with which pandas reads every digit, if this version needs one."""
    values = np.random.default_rng(0).random(100)
    found = pd.read_csv(io.StringIO("\n".join(map(repr, values.tolist()))), header=None)[0]
    return {} if np.array_equal(found, values) else {"float_precision": "round_trip"}


def _is_reading(column: Column, request: Request) -> bool:
    """Whether only the values of a column matter. A name or a time may hang on its spelling."""
    spelt = column.position == 1 or TIME_NAME.fullmatch(plain(column.name))
    hinted = column.position <= 3 and may_name_series(column) and _repeats(column)
    key = column.name in request.series or (hinted and np.strings.isdigit(column.cells).all())
    return not (spelt or key) and usual_kind(column) <= Kind.NUMBER


def _repeats(column: Column) -> bool:
    return len(set(column.cells.tolist())) < 0.9 * len(column.cells)


def _coded(parts: list[pd.Series]) -> Coded:
    """The trimmed cells of one column, from parts that hold either objects or categories."""
    found = [pd.factorize(part) for part in parts]
    texts = np.concatenate([distinct.to_numpy(object) for _, distinct in found])
    if pd.api.types.infer_dtype(texts) != "string":  # pandas makes numbers of categories if it can.
        raise ValueError("The spelling was lost.")
    known, distinct = pd.factorize(np.strings.strip(texts.astype(TEXT)).astype(object))
    firsts = np.cumsum([0, *(len(each) for _, each in found)])
    codes = [known[first:][own] for first, (own, _) in zip(firsts, found, strict=False)]
    return Coded(np.concatenate(codes), distinct.astype(TEXT))


def _parse(part: bytes, columns: list[Column], separator: str, **options: Any) -> pd.DataFrame:
    """Whole lines, each with exactly those `columns`, or else a ValueError."""
    table = pd.read_csv(io.BytesIO(part), sep=separator, header=None, **options)
    marks = np.frombuffer(part, np.uint8)
    lines, separators = (np.count_nonzero(marks == ord(mark)) for mark in ("\n", separator))
    regular = table.shape == (lines, len(columns)) and separators == lines * (len(columns) - 1)
    if not regular or b"#" in part or b"%" in part or b"`" in part:
        raise ValueError("The rows differ in length, or some may be comments.")
    return table


def _body(
    content: bytes, start: int, columns: list[Column], separator: str, request: Request
) -> list[Column]:
    """The `columns` with all the rows from that byte on. Parts are read side by side."""
    readings = [_is_reading(column, request) for column in columns]
    spelt = [i for i, reading in enumerate(readings) if not reading]
    gaps = [*MISSING, *request.missing_words]
    long = any(_repeats(columns[i]) for i in spelt)  # Only then does coding the cells pay.
    options = {
        "dtype": {
            i: "category" if long and usual_kind(columns[i]) > Kind.NUMBER else object
            for i in spelt
        },
        "na_values": {i: gaps for i, reading in enumerate(readings) if reading},
        "keep_default_na": False,
        "skipinitialspace": True,
        "low_memory": False,
        "decimal": request.decimal,
        **_exact(),
    }
    size = min(len(content) // (os.cpu_count() or 1) + _LEAST_PART, _MOST_PART)
    ends = {content.index(b"\n", at) + 1 for at in range(start + size, len(content), size)}

    def parse(span: tuple[int, int]) -> pd.DataFrame:
        return _parse(content[slice(*span)], columns, separator, **options)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        tables = list(pool.map(parse, pairwise(sorted({start, *ends, len(content)}))))
    lines = columns[0].lines[0] + np.arange(sum(map(len, tables)))

    def spelling(i: int) -> Any:
        only = {"usecols": [i], "dtype": object, "na_filter": False, "skipinitialspace": True}
        return _coded(
            [pd.read_csv(io.BytesIO(content[start:]), sep=separator, header=None, **only)[i]]
        )

    def filled(i: int) -> Column:
        parts = [table[i] for table in tables]
        if not readings[i]:
            texts = _coded(parts) if long else np.strings.strip(np.concatenate(parts).astype(TEXT))
            return replace(columns[i], cells=texts, lines=lines)
        if any(part.dtype.kind not in "if" for part in parts):  # Words come out as other kinds.
            raise ValueError("A reading is not a plain number.")
        cells = np.concatenate(parts, dtype=float)
        return replace(
            columns[i], cells=cells, lines=lines, spelling=functools.partial(spelling, i)
        )

    return [filled(i) for i in range(len(columns))]


def _table(content: bytes, request: Request) -> Any:
    starts, tail = [0], len(content) - 1
    while len(starts) <= _LEAST_LINES:
        starts.append(content.index(b"\n", starts[-1]) + 1)
    for _ in range(_TAIL):
        tail = content.rindex(b"\n", 0, tail)
    grid = read_grid(content[: starts[_HEAD]] + content[tail + 1 :])
    columns = find_columns(grid, request)
    mark, lines = decimal_mark(columns, grid.separator, request), columns[0].lines
    unbroken = np.array_equal(lines, np.arange(lines[0], _HEAD + _TAIL + 1))
    if request.notes or not unbroken or lines[0] > _TITLES or grid.separator in (" ", mark):
        return None
    request = replace(request, decimal=mark)
    spelt = [c for c in columns if not _is_reading(c, request) and usual_kind(c) == Kind.NUMBER]
    if any(to_numbers(column, mark, request)[1].any() for column in spelt):
        return None
    columns = _body(content, starts[lines[0] - 1], columns, grid.separator, request)
    # A row of gaps, a comment or a repeated header would show in the first column.
    first, above = columns[0].cells, grid.cells[grid.lines < lines[0], 0]
    first = first.distinct if isinstance(first, Coded) else first
    short = first[np.strings.str_len(first) < 8].tolist()
    if (
        np.strings.startswith(first, "//").any()
        or any((first == cell).any() for cell in (*above, *request.missing_words))
        or not MISSING.isdisjoint(short)
    ):
        return None
    return to_frame(columns, grid.separator, request)


def read_clean(content: bytes, request: Request) -> Any:
    """The table in that UTF-8 text, or None if it is short, or needs a closer look."""
    if request.table is not None or request.trial_axis:
        return None
    trial = replace(request, notes=[])
    if not content.endswith(b"\n") or content.endswith((b"\n\n", b"\n\r\n")):
        content = content.rstrip(b"\r\n") + b"\n"
    try:
        frame = _table(content, trial)
    except ValueError:  # Too few lines, or a fault that the general reader will name.
        return None
    if frame is not None:
        request.notes.extend(trial.notes)
    return frame
