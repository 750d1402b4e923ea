"""Several tables in one file or sheet, one below another."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tvar_jax._read.base import Request, option
from tvar_jax._read.tables.cells import Grid
from tvar_jax._read.tables.kinds import COMMENT, Kind, kind
from tvar_jax._support import InputError, naming

_MOST_ABOVE = 12  # rows of titles and names above a table's numbers
_FEWEST_ROWS = 3
_MOST_BREAKS = 500


class StackedTable(NamedTuple):
    """One of the tables."""

    title: str
    grid: Grid
    width: int


def _is_reading(cells: np.ndarray) -> bool:
    kinds = [kind(cell) for cell in cells[:30]]
    values = kinds.count(Kind.NUMBER) + kinds.count(Kind.TIME)
    return Kind.NUMBER in kinds and values > 1 and values >= kinds.count(Kind.WORD)


def find_tables(grid: Grid) -> list[StackedTable]:
    """A table begins with words below an empty row, and soon has rows of numbers."""
    grid = grid.rows((grid.cells != "").any(axis=1))
    cells, last = grid.cells, -1
    starts: list[tuple[int, int]] = []  # each table's first row, and that of its numbers
    breaks = np.flatnonzero(np.diff(grid.lines, prepend=-1) > 1)
    for start in breaks[: _MOST_BREAKS if len(breaks) <= _MOST_BREAKS else 1]:
        if start <= last or (start and _is_reading(cells[start])):
            continue
        readings = [_is_reading(row) for row in cells[start : start + _MOST_ABOVE + _FEWEST_ROWS]]
        runs = (k for k in range(len(readings)) if sum(readings[k:][:_FEWEST_ROWS]) == _FEWEST_ROWS)
        if (above := next(runs, None)) is None:
            continue
        words = [row for row in cells[start : start + above] if not COMMENT.match(row[0])]
        # Files joined end to end repeat their header, and nothing else.
        again = bool(starts) and all((row == cells[starts[-1][1] - 1]).all() for row in words)
        if not again:
            starts.append((start, last := start + above))
    tables = []
    for (start, first), (stop, _) in pairwise([*starts, (len(cells), 0)]):
        heading = cells[max(first - 2, start)] if first > start else []
        title = " ".join(filter(None, heading))[:60]
        width = int(np.flatnonzero(cells[first] != "")[-1])
        tables.append(StackedTable(title, grid.rows(slice(start, stop)), width))
    return tables


def several_tables(tables: list[StackedTable], problem: str) -> InputError:
    """The error that lists them."""
    names = (f"{n}: {t.title or f'row {t.grid.lines[0]}'}" for n, t in enumerate(tables, 1))
    return InputError(
        f"{problem} {naming(names)}. Choose one by its number or title, as in {option('table', 1)}."
    )


def chosen_table(tables: list[StackedTable], request: Request) -> Grid:
    """The one that `request.table` names: by its number from 1, or by words of its title."""
    wanted = str(request.table).casefold()
    matches = (
        [table for number, table in enumerate(tables, 1) if str(number) == wanted]
        or [table for table in tables if table.title.casefold() == wanted]
        or [table for table in tables if wanted in table.title.casefold()]
    )
    if len(matches) != 1:
        raise several_tables(tables, f"{option('table', request.table)} names no single one of")
    return matches[0].grid
