"""Spreadsheets, through calamine: .xlsx, .xlsb, .xls and .ods."""

import contextlib
import datetime
import io
import itertools
import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from tvar_jax._read.base import Request, choose
from tvar_jax._read.tables.cells import TEXT, Grid, spell, spread
from tvar_jax._read.tables.formats import from_grid
from tvar_jax._read.tables.kinds import Kind, kind
from tvar_jax._support import pd, require

_EPOCHS = {1899: "1899-12-30", 1900: "1899-12-31", 1904: "1904-01-01"}
_ERRORS = "hold an error such as #DIV/0!, and are gaps"
_WITHOUT_VALUE = {
    rb'<c r="(\w+)"[^>]*\bt="e"': _ERRORS,
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>': (
        "have a formula with no stored result, and count as empty. To compute them, open the "
        "workbook in a spreadsheet and save it"
    ),
}


def read_workbook(path: Path, request: Request) -> Any:
    """The sheet of a workbook that was asked for, or the only one with a table."""
    calamine = require("python_calamine", "excel", "Reading a spreadsheet")
    with path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    names = likely = [sheet.name for sheet in sheets]
    wanted = None if request.sheet is None else str(request.sheet)
    if wanted and wanted not in names and wanted.isdigit() and 1 <= int(wanted) <= len(names):
        wanted = names[int(wanted) - 1]
    if wanted is None and len(names) > 1:
        visible = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        likely = [n for n in visible if _holds_table(_sheet(book, n).to_python()[:300])]
    name = choose("sheet", wanted, names, likely)
    _report_cells_without_value(path, name, request)
    rows = _sheet(book, name).to_python(skip_empty_area=False)
    cells = np.full((len(rows), max(map(len, rows), default=0) + 1), "", TEXT)
    for target, row in zip(cells, _past_midnight(rows), strict=True):
        target[: len(row)] = [spell(value, request.decimal or ".") for value in row]
    lines, widths = np.arange(1, len(rows) + 1), np.full(len(rows), cells.shape[1])
    return from_grid(Grid(cells, lines, widths, ""), request)


def _sheet(book: Any, name: str) -> Any:
    """Merged ranges are not used. Newer versions of calamine warn unless they are told so."""
    told = "load_merged_cells" in (book.get_sheet_by_name.__text_signature__ or "")
    return book.get_sheet_by_name(name, **({"load_merged_cells": False} if told else {}))


def _past_midnight(rows: list[list[Any]]) -> list[list[Any]]:
    """A column of clock times shows those past 24 hours as the first days of the calendar."""
    clocks = {k for row in rows for k, cell in enumerate(row) if isinstance(cell, datetime.time)}
    for row, k in itertools.product(rows, clocks):
        if isinstance(row[k], datetime.date) and row[k].year in _EPOCHS:
            row[k] = pd.Timestamp(row[k]) - pd.Timestamp(_EPOCHS[row[k].year])
    return rows


def _holds_table(rows: list[list[Any]]) -> bool:
    def readings(row: list[Any]) -> int:
        kinds = [kind(spell(row[i], ".")) for i in spread(len(row), 30)]
        return kinds.count(Kind.NUMBER) + kinds.count(Kind.TIME)

    return sum(readings(row) > 1 for row in rows) > 2


def _sheet_text(path: Path, sheet: str) -> bytes:
    """The XML of a sheet in an .xlsx file, or nothing for another format."""
    try:
        with zipfile.ZipFile(path) as archive:
            book, links = (
                ElementTree.fromstring(archive.read(f"xl/{part}"))
                for part in ("workbook.xml", "_rels/workbook.xml.rels")
            )
            keys = next(s.attrib for s in book.iterfind(".//{*}sheet") if s.get("name") == sheet)
            key = next(value for name, value in keys.items() if name.endswith("}id"))
            target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
            return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, KeyError, StopIteration):
        return b""


def _errors_in_xls(path: Path, sheet: str) -> list[str]:
    xlrd = require("xlrd", "excel", "Reading an .xls file")
    # What calamine reads and xlrd does not is still read, without this warning.
    with (
        contextlib.suppress(xlrd.XLRDError, xlrd.compdoc.CompDocError),
        xlrd.open_workbook(path, logfile=io.StringIO(), on_demand=True) as book,
    ):
        cells = book.sheet_by_name(sheet)
        kinds = np.array([cells.row_types(row) for row in range(cells.nrows)])
        return [xlrd.cellname(*at) for at in np.argwhere(kinds == xlrd.XL_CELL_ERROR).tolist()]
    return []


def _report_cells_without_value(path: Path, sheet: str, request: Request) -> None:
    """To calamine, an error and a formula that was never computed are both empty cells."""
    if not zipfile.is_zipfile(path) and (places := _errors_in_xls(path, sheet)):
        request.notes.append(f"{len(places)} cells, from {places[0]}, {_ERRORS}.")
    text = _sheet_text(path, sheet)
    for pattern, fault in _WITHOUT_VALUE.items():
        if cells := re.findall(pattern, text):
            request.notes.append(f"{len(cells)} cells, from {cells[0].decode()}, {fault}.")
