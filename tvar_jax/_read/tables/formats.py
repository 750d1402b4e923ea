"""The table formats: delimited text and Parquet. Workbooks have a file of their own."""

from __future__ import annotations

from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from tvar_jax._read.base import Request
from tvar_jax._read.tables.body import find_columns
from tvar_jax._read.tables.cells import TEXT, Column, Grid, spell
from tvar_jax._read.tables.clean import read_clean
from tvar_jax._read.tables.encoding import as_utf8
from tvar_jax._read.tables.foam import without_brackets
from tvar_jax._read.tables.labview import is_labview, read_labview
from tvar_jax._read.tables.stacked import chosen_table, find_tables, several_tables
from tvar_jax._read.tables.table import to_frame
from tvar_jax._read.tables.tecplot import is_tecplot, read_tecplot
from tvar_jax._read.tables.text import read_grid
from tvar_jax._support import InputError, pd, require


def read_text(path: Path, request: Request) -> Any:
    """A CSV, TSV or blank-separated file, or one from LabVIEW, Tecplot or OpenFOAM."""
    content = as_utf8(path.read_bytes(), request)
    if is_labview(content):
        return from_typed(read_labview(content), request)
    if is_tecplot(content, surely=not request.snapshots):
        frames = read_tecplot(content, request)
        if request.snapshots:
            return frames
        tables = [pd.DataFrame(frame.arrays) for frame in frames]
        return from_typed(pd.concat(tables, ignore_index=True), request)
    content = without_brackets(content, request)
    if (frame := read_clean(content, request)) is not None:
        return frame
    return from_grid(read_grid(content), request)


def from_grid(grid: Grid, request: Request) -> Any:
    """The table among these cells, or of several the one that was asked for."""
    tables = find_tables(grid)
    several = several_tables(tables, f"it holds {len(tables)} tables, one below another:")
    if request.table is not None:
        grid = chosen_table(tables, request)
    elif len({table.width for table in tables}) < len(tables):
        raise several
    try:
        return to_frame(find_columns(grid, request), grid.separator, request)
    except InputError:
        # Tables of unlike widths may be only a preamble and the data, so they were tried as that.
        if len(tables) > 1 and request.table is None:
            raise several from None
        raise


def read_parquet(path: Path, request: Request) -> Any:
    """A Parquet file, or a folder of them. Folders such as year=2020 hold a column's value."""
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    if path.is_dir():
        return from_typed(parquet.read_table(path).to_pandas(), request)
    with parquet.ParquetFile(path) as file:
        frame = file.read().to_pandas()
    folders = (unquote(folder.name).partition("=") for folder in path.absolute().parents)
    keys = {name: value for name, _, value in takewhile(all, folders) if name not in frame}
    return from_typed(frame.assign(**keys), request)


def from_typed(frame: pd.DataFrame, request: Request) -> Any:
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
    texts = ["" if gap else spell(value, ".") for value, gap in zip(values, gaps, strict=True)]
    return np.array(texts, TEXT)
