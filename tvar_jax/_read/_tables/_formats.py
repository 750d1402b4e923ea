"""The table formats: delimited text, Excel workbooks and Parquet."""

import datetime
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvar_jax._errors import InputError, require
from tvar_jax._read._request import Request, choose
from tvar_jax._read._tables._body import find_columns
from tvar_jax._read._tables._cells import TEXT, Column, Grid, spread
from tvar_jax._read._tables._clean import read_clean
from tvar_jax._read._tables._encoding import as_utf8
from tvar_jax._read._tables._frame import to_frame
from tvar_jax._read._tables._kinds import Kind, kind
from tvar_jax._read._tables._text import read_grid


def read_text(path: Path, request: Request) -> pd.DataFrame:
    """A CSV, TSV or blank-separated file."""
    content = as_utf8(path.read_bytes(), request)
    if (frame := read_clean(content, request)) is not None:
        return frame
    grid = read_grid(content)
    separator, columns = grid.separator, find_columns(grid, request)
    del grid, content
    return to_frame(columns, separator, request)


def read_workbook(path: Path, request: Request) -> pd.DataFrame:
    """The sheet of a workbook that was asked for, or the only one with a table."""
    openpyxl = require("openpyxl", "excel", "Reading .xlsx")
    with path.open("rb") as file, warnings.catch_warnings():
        # Its warnings are about styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, keep_links=False)
        names = [sheet.title for sheet in book.worksheets]
        wanted = None if request.sheet is None else str(request.sheet)
        if wanted and wanted not in names and wanted.isdigit() and 1 <= int(wanted) <= len(names):
            wanted = names[int(wanted) - 1]
        likely = names
        if wanted is None and len(names) > 1:
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            likely = [sheet.title for sheet in visible if _holds_table(_rows(sheet, 300))]
        name = choose("sheet", wanted, names, likely)
        rows = _rows(book[name])
        if any(map(_is_formula, (value for row in rows for value in row))):
            book = openpyxl.load_workbook(file, read_only=True, keep_links=False, data_only=True)
            rows = _results(rows, _rows(book[name]), request)
    cells = np.full((len(rows), max(map(len, rows), default=0) + 1), "", TEXT)
    for target, row in zip(cells, rows, strict=True):
        target[: len(row)] = [_spell(value, request.decimal or ".") for value in row]
    grid = Grid(cells, np.arange(1, len(rows) + 1), np.full(len(rows), cells.shape[1]), "")
    return to_frame(find_columns(grid, request), "", request)


def _rows(sheet: Any, limit: int | None = None) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some writers record a wrong size, which would cut the sheet short
    return list(sheet.iter_rows(values_only=True, max_row=limit))


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


def _results(formulas: list[Any], rows: list[Any], request: Request) -> list[Any]:
    """The rows with each formula's stored result, which a script that wrote them leaves out."""
    pairs = [
        (line, value)
        for line, (before, after) in enumerate(zip(formulas, rows, strict=True), 1)
        for formula, value in zip(before, after, strict=True)
        if _is_formula(formula)
    ]
    if all(value is None for _, value in pairs):
        request.notes.append(
            f"{len(pairs)} formulas, from row {pairs[0][0]}, have no stored result and count as "
            "empty. To compute them, open the workbook in a spreadsheet and save it."
        )
    return rows


def _holds_table(rows: list[tuple[Any, ...]]) -> bool:
    def readings(row: tuple[Any, ...]) -> int:
        kinds = [kind(_spell(row[i], ".")) for i in spread(len(row), 30)]
        return kinds.count(Kind.NUMBER) + kinds.count(Kind.TIME) + sum(map(_is_formula, row))

    return sum(readings(row) > 1 for row in rows) > 2


def _spell(value: Any, mark: str) -> str:
    """A cell as text that reads back exactly, so that sheets and text files share one route."""
    if isinstance(value, float):
        return repr(value).replace(".", mark)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else str(value).strip()


def read_parquet(path: Path, request: Request) -> pd.DataFrame:
    """A Parquet file."""
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    with parquet.ParquetFile(path) as file:
        return from_typed(file.read().to_pandas(), request)


def from_typed(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Find the times and series of a table whose columns already have types."""
    if frame.empty:
        raise InputError("the table has no rows of data. Export it again.")
    fields = [(name, frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    if frame.index.name or not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        fields = [("" if level.name is None else level.name, level) for level in levels] + fields
    lines = np.arange(1, len(frame) + 1)
    columns = [
        Column(_name(name), position, _typed(values), lines)
        for position, (name, values) in enumerate(fields, 1)
    ]
    return to_frame(columns, "", request)


def _name(name: Any) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _typed(values: pd.Series | pd.Index) -> Any:
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).to_timestamp()
    if values.dtype.kind in "mM":
        return pd.Index(values)
    if values.dtype.kind in "biuf":
        return values.to_numpy(float, na_value=np.nan)
    gaps = np.asarray(pd.isna(values))
    texts = ["" if gap else _spell(value, ".") for value, gap in zip(values, gaps, strict=True)]
    return np.array(texts, TEXT)
