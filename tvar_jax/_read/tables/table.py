"""Named columns to a DataFrame of times by series, from a wide, long or transposed table."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from tvar_jax._read.base import Absent, Frame, Request, choose, option
from tvar_jax._read.tables.across import times_across
from tvar_jax._read.tables.cells import Column
from tvar_jax._read.tables.index import settle, time_index
from tvar_jax._read.tables.kinds import Kind, plain
from tvar_jax._read.tables.long import find_keys, pivot, series_names, varies_within
from tvar_jax._read.tables.numbers import decimal_mark, parse_number, to_numbers
from tvar_jax._read.tables.numeric_times import calendar_part
from tvar_jax._read.tables.time_columns import (
    find_time,
    is_row_index,
    usual_kind,
    with_plain_clocks,
)
from tvar_jax._support import InputError, naming, pd

_ID_NAME = re.compile(
    r"(.* )?(id|no|nr)|index|row|record|station|site|lat|latitude|lon|longitude|elevation"
)


def to_frame(columns: list[Column], separator: str, request: Request) -> Any:
    """The table as a DataFrame of times by series, or as the one `Frame` of a snapshot."""
    if request.snapshots:
        return [_Table(columns, separator, replace(request, drop=())).snapshot()]
    table = _Table(with_plain_clocks(columns), separator, request)
    return table.trials(request.trial_axis, separator) if request.trial_axis else table.frame()


class _Table:
    def __init__(self, columns: list[Column], separator: str, request: Request) -> None:
        self.request, self.all = request, columns
        dropped = self.find("drop", request.drop)
        self.keys = self.find("series", request.series)
        self.columns = [column for column in columns if column not in dropped + self.keys]
        if not self.columns:
            raise InputError(f"no column is left. Name fewer in {option('drop')}.")
        self.mark = decimal_mark(self.columns, separator, request)
        self.parse = cache(lambda column: to_numbers(column, self.mark, request))

    def numbers(self, column: Column) -> np.ndarray:
        return self.parse(column)[0]

    def find(self, keyword: str, names: Sequence[str]) -> list[Column]:
        """The columns that an option names, by name or else by position from 1."""
        found = []
        for name in names:
            matches = (
                [column for column in self.all if column.name == name]
                or [column for column in self.all if column.name.casefold() == name.casefold()]
                or [column for column in self.all if str(column.position) == name]
            )
            if not matches:
                raise (Absent if keyword == "variable" else InputError)(
                    f"there is no column {name!r}. Set {option(keyword)} to one of "
                    f"{naming(column.handle for column in self.all)}."
                )
            found += matches if keyword == "drop" else matches[:1]
        return found

    def frame(self) -> pd.DataFrame:
        request, columns = self.request, self.columns
        untimed = request.time == ("none",)
        if not request.time and (across := times_across(columns, self.numbers, request)):
            return self.transposed(*across)
        chosen = [] if untimed else self.find("time", request.time)
        if not request.time:
            chosen = find_time(columns, self.numbers, request)
        if not chosen and self.keys:
            if request.variable:
                raise InputError(f"a long table needs a time. Name its column in {option('time')}.")
            return self.transposed(self.values(columns), None)
        if not chosen:
            return self.wide(columns, None)

        taken = {column.position for column in chosen}
        rest = [column for column in columns if column.position not in taken]
        index = time_index(chosen, self.numbers, request)
        rest = self.without_bookkeeping(rest, isinstance(index, pd.DatetimeIndex))
        keys = self.keys or find_keys(index, rest, self.numbers, request)
        if keys:
            return self.long(index, keys, [column for column in rest if column not in keys])
        return self.wide(rest, index)

    def trials(self, name: str, separator: str) -> pd.DataFrame:
        """The rows of each trial as a table of their own, under an index of trials and times."""
        (key,) = self.find("trial_axis", [name])
        codes, labels = series_names([key])
        if labels.str.fullmatch(r"0|[1-9]\d{,9}").all():
            labels = labels.astype(int)
        rest = [column for column in self.all if column is not key]
        request, tables = replace(self.request, decimal=self.mark), []
        for rows in pd.Series(codes).groupby(codes).indices.values():
            own = [replace(c, cells=c.cells[rows], lines=c.lines[rows]) for c in rest]
            tables.append(_Table(own, separator, request).frame())
        return pd.concat(tables, keys=labels, names=[name])

    def snapshot(self) -> Frame:
        """The columns as they are, less any that state the time of them all."""
        columns = [column for column in self.columns if not is_row_index(column, self.all)]
        trial, time, timed = replace(self.request, notes=[]), None, False
        with contextlib.suppress(InputError):
            named = self.find("time", [name for name in trial.time if name != "none"])
            if chosen := named or find_time(columns, self.numbers, trial):
                index = time_index(chosen, self.numbers, trial)
                if (index == index[0]).all():
                    time, columns = (
                        index[0],
                        [c for c in columns if c.position not in {k.position for k in chosen}],
                    )
                else:
                    timed = index.dtype.kind not in "if" or not (
                        trial.notes or index.name in (None, "index")
                    )
        texts = [column for column in columns if usual_kind(column) > Kind.NUMBER]
        numeric = self.values([column for column in columns if column not in texts])
        if not any(column.name for column in columns):
            return Frame({"": np.column_stack([*map(self.numbers, numeric)])}, time, timed)
        kept = [column for column in columns if column in numeric or column in texts]
        arrays = [np.asarray(c.cells, object) if c in texts else self.numbers(c) for c in kept]
        names = self.unique([column.handle for column in kept])
        return Frame(dict(zip(names, arrays, strict=True)), time, timed)

    def without_bookkeeping(self, columns: list[Column], dated: bool) -> list[Column]:
        """Leave out row and station numbers, and a year or month that repeats the date."""
        kept, left = [], []
        for column in columns:
            name = plain(column.name)
            if is_row_index(column, self.all) and (self.numbers(column) % 1 == 0).all():
                continue
            counter = _ID_NAME.fullmatch(name) and (
                (np.diff(self.numbers(column)) == 1).all()
                or (column.cells == column.cells[0]).all()
            )
            part = dated and len(name) > 2 and calendar_part(name, ()) not in (None, "minute")
            if counter or (part and (self.numbers(column) % 1 == 0).all()):
                left.append(column)
            else:
                kept.append(column)
        self.report(left, "they number the rows, or repeat the place or the date")
        return kept

    def report(self, columns: Sequence[Column], reason: str) -> None:
        if columns:
            self.request.notes.append(
                f"columns left out because {reason}: {naming(c.handle for c in columns)}. "
                f"Name them in {option('drop')} to confirm."
            )

    def values(self, columns: Sequence[Column]) -> list[Column]:
        """The numeric columns. Text columns are reported, and a stray word is an error."""
        numeric, text = [], []
        for column in columns:
            values, words = self.parse(column)
            if not words.any():
                numeric.append(column)
                continue
            # A sensor that mostly says 'offline' has more distinct numbers than distinct words.
            count, distinct = (~np.isnan(values)).sum(), len(np.unique(values[~np.isnan(values)]))
            if count and (4 * count >= words.sum() or distinct > len(set(column.cells[words]))):
                row = int(words.argmax())
                cell = str(column.cells[row])
                marked = any(parse_number(cell, mark) is not None for mark in ".,")
                remedy = option("decimal") if marked else option("missing", cell[:60])
                raise InputError(
                    f"{column.cite(row)}, which is not a number like the others"
                    + f" (nor are {words.sum() - 1} more)" * bool(words.sum() > 1)
                    + f". Correct it, set {remedy}, or {option('drop', column.handle)}."
                )
            text.append(column)
        if not numeric:
            example = f" ({text[0].cite(0)})" if text else ""
            raise InputError(f"no column holds only numbers{example}. Each series needs one.")
        self.report(text, "they hold text")
        return numeric

    def wide(self, columns: list[Column], index: pd.Index | None) -> pd.DataFrame:
        request = self.request
        if index is None and not request.time and usual_kind(columns[0]) == Kind.WORD:
            raise InputError(
                f"{columns[0].cite(0)}, which is not a time, and no other column has times. If "
                f"each row is a series, set {option('series', columns[0].handle)}; if the rows "
                f"are times in order, {option('time', 'none')}."
            )
        if request.variable:
            columns = self.find("variable", [request.variable])
        columns = self.values(columns)
        matrix = np.array([self.numbers(column) for column in columns]).T
        if index is None and len(matrix) > 4 and (matrix[-1] != 0).sum() > 1:
            sums = np.nansum(matrix[:-1], axis=0)
            if (
                np.allclose(matrix[-1], sums, atol=0)
                and (abs(sums) > abs(matrix[:-1]).max(0)).all()
            ):
                request.notes.append(f"row {columns[0].lines[-1]} was left out: it holds totals.")
                matrix = matrix[:-1]
        named = any(column.name for column in columns)
        names = self.unique([column.handle for column in columns]) if named else None
        return pd.DataFrame(matrix, index=index, columns=names, copy=False)

    def long(self, index: pd.Index, keys: list[Column], columns: list[Column]) -> pd.DataFrame:
        codes, names = series_names(keys)
        if self.request.variable:
            columns = self.find("variable", [self.request.variable])
        numeric = self.values(columns)
        varying = [
            c for c in numeric if len(numeric) > 1 and varies_within(self.numbers(c), codes)
        ] or numeric
        handle = choose("variable", None, [], [column.handle for column in varying])
        self.report([c for c in numeric if c.handle != handle], "they are fixed for each series")
        return pivot(
            index, codes, names, self.numbers(varying[0]), keys[0].lines, self.request.duplicates
        )

    def transposed(self, dated: list[Column], index: pd.Index | None) -> pd.DataFrame:
        others = sorted(set(self.columns) - set(dated), key=lambda column: column.position)
        keys = self.keys
        if not keys and others:
            worded = [column for column in others if usual_kind(column) == Kind.WORD]
            unique = [c for c in worded + others[:1] if len(set(c.cells)) == len(c.cells)]
            keys = unique[:1] or [c for c in worded if len(set(c.cells)) > 1] or others[:1]
        if index is not None:
            self.report([column for column in others if column not in keys], "they are not times")
            for column in dated:
                if (words := self.parse(column)[1]).any():
                    row = int(words.argmax())
                    raise InputError(
                        f"{column.cite(row)}, which is not a number. Correct it, or set "
                        f"{option('missing', str(column.cells[row]))}."
                    )
            index = settle(index, self.request).rename("time")
        matrix = np.array([self.numbers(column) for column in dated])
        if not keys:
            return pd.DataFrame(matrix, index=index, copy=False)
        codes, names = series_names(keys)
        return pd.DataFrame(
            matrix, index=index, columns=self.unique(list(names[codes])), copy=False
        )

    def unique(self, names: list[str]) -> list[str]:
        """Number repeated names as pandas does, since series are later matched by name."""
        taken, seen = set(names), Counter[str]()
        if len(taken) == len(names):
            return names
        result = []
        for name in names:
            new = name
            while seen[name] and new in taken:
                new = f"{name}.{seen[name]}"
                seen[name] += new in taken
            seen[name] += 1
            taken.add(new)
            result.append(new)
        repeated = [name for name, count in seen.items() if count > 1]
        self.request.notes.append(
            f"repeated names were numbered, as in {repeated[0] + '.1'!r}: {naming(repeated)}."
        )
        return result
