"""Find a table's body and names among titles, comments, units, totals and footnotes."""

import re

import numpy as np

from tvar_jax._read.base import Request, option
from tvar_jax._read.tables.cells import Column, Grid, spread
from tvar_jax._read.tables.header import column_names, is_numeric_header, names_row, rough_numbers
from tvar_jax._read.tables.kinds import COMMENT, TOTAL, Kind, kind
from tvar_jax._support import InputError

_REACH = 500  # rows from either end in which a title or a footer is looked for


class _Profile:
    """What each column usually holds, judged on a sample of rows and columns."""

    def __init__(self, grid: Grid, comments: np.ndarray, request: Request) -> None:
        self.cells, self.words = grid.cells, request.missing_words
        rows = np.flatnonzero(~comments)
        rows = rows[spread(len(rows), 80)]
        used = np.flatnonzero((self.cells[rows] != "").any(axis=0))
        self.columns = np.unique(np.r_[used[:20], used[spread(len(used), 30)], used[-5:]])
        kinds = np.array([self.kinds(row) for row in rows]).reshape(len(rows), len(self.columns))
        numeric = (kinds == Kind.NUMBER).any(axis=1)
        if not numeric.any():
            raise InputError(
                "it has no rows of numbers. Check that it is the data, and that commas, "
                "semicolons, tabs or blanks separate its fields."
            )
        # Titles are at the top, so the later rows are the typical ones.
        start = (numeric.sum() + 1) // 3
        self.rows, kinds = rows[numeric][start:], kinds[numeric][start:]
        counts = np.array([(kinds == each).sum(axis=0) for each in Kind])
        counts[Kind.EMPTY] = 0
        self.usual = counts.argmax(axis=0)
        self.numeric = self.usual == Kind.NUMBER
        self.timed = (self.usual == Kind.TIME) & (counts[Kind.TIME] > len(kinds) / 2)
        self.lead = int(self.timed.argmax() if self.timed.any() else self.numeric.argmax())
        steps = np.diff(rough_numbers(self.cells[self.rows[:-1], self.columns[self.lead]]))
        counting = self.lead == 0 and len(steps) > 5 and ((steps > 0).all() or (steps < 0).all())
        self.ordered = bool(self.timed.any() or counting)

    def kinds(self, row: int) -> np.ndarray:
        return np.array([kind(cell, self.words) for cell in self.cells[row, self.columns]], int)

    def has_numbers(self, row: int) -> bool:
        return bool((self.kinds(row)[self.numeric] == Kind.NUMBER).any())

    def is_data(self, row: int) -> bool:
        """Whether a row belongs to the body, even if one of its cells is spoilt."""
        kinds, lead = self.kinds(row), self.cells[row, self.columns[self.lead]]
        numbers = (kinds[self.numeric] == Kind.NUMBER).sum()
        others = (kinds[self.numeric] > Kind.NUMBER).sum()
        last = row > self.rows[0] and not self.timed.any()
        if last and any(TOTAL.match(cell) for cell in (lead, self.cells[row, self.columns[0]])):
            return False
        if self.timed.any():
            spoilt = re.fullmatch(r"\d[\d\W]*", lead) or (numbers and re.match(r"\d", lead))
            return bool(kinds[self.lead] == Kind.TIME or spoilt)
        if self.ordered:
            return bool(lead and kinds[self.lead] <= Kind.NUMBER and others <= numbers)
        if numbers:
            return bool(others <= numbers)
        # A row of gaps has a word for them in its cells, where a title has nothing.
        return not others and bool((self.cells[row, self.columns[self.numeric]] != "").any())


def find_columns(grid: Grid, request: Request) -> list[Column]:
    """The named columns of a grid's body."""
    filled = (grid.cells != "").any(axis=1)
    blank_lines = grid.lines[~filled]
    grid = grid.rows(filled)
    cells, lines = grid.cells, grid.lines
    if not len(cells):
        raise InputError("it has no rows of data. Export it again.")
    comments = np.array([bool(COMMENT.match(cell)) for cell in cells[:, 0].tolist()], bool)
    comments &= bool(grid.separator)
    # Where the first column names the series, '#1' is a name, on a row as wide as any.
    named = comments & (grid.widths == np.median(grid.widths))
    if named.any():
        trial = _Profile(grid, comments & ~named, request)
        if trial.columns[0] == 0 and trial.usual[0] == Kind.WORD:
            comments &= ~named
    profile = _Profile(grid, comments, request)

    rows = np.flatnonzero(~comments)
    start = _start(rows[:_REACH], profile)
    stop = next((row for row in rows[::-1][:_REACH] if profile.is_data(row)), rows[-1])
    body = rows[(rows >= start) & (rows <= stop)]
    header = None
    if request.header is not False:
        header = names_row(grid, start, comments, profile.columns[profile.numeric], profile.rows)
        if header is None and (request.header or is_numeric_header(grid, body, request)):
            header, body = body[0], body[1:]
    if header is not None:
        # Files joined end to end repeat their header.
        again = np.flatnonzero(cells[body, profile.columns[0]] == cells[header, profile.columns[0]])
        if not profile.is_data(header):
            body = np.delete(body, again[(cells[body[again]] == cells[header]).all(axis=1)])
        if not profile.ordered and len(body) and set(cells[body[0]]) <= {"-", "--", "–", ""}:
            request.notes.append(f"row {lines[body[0]]} has only dashes and was taken for units.")
            body = body[1:]
    if not len(body):
        raise InputError("it has a header but no rows of data. Export it again.")

    outside = rows[(rows > stop) | ((rows < start) & (rows > (-1 if header is None else header)))]
    if skipped := [row for row in outside if profile.has_numbers(row)]:
        shown = ", ".join(
            f"{lines[row]} ({next(filter(None, cells[row]))[:30]!r})" for row in skipped[:5]
        )
        request.notes.append(f"rows left out as codes, totals or notes, not readings: {shown}.")
    inside = blank_lines[(blank_lines > lines[body[0]]) & (blank_lines < lines[body[-1]])]
    if len(inside) and not profile.ordered:
        request.notes.append(
            f"empty rows were left out, the first being row {inside[0]}. If they stand for "
            "missing times, write NA in them."
        )

    table = np.ascontiguousarray(cells[body].T)
    used = (table != "").any(axis=1)
    names = [""] * len(table) if header is None else column_names(grid, header, body, used)
    if grid.separator:
        _check_widths(grid, body, header, names, request)
    body_lines = lines[body]
    return [
        Column(name, position + 1, table[position], body_lines)
        for position, name in enumerate(names)
        if used[position] or name
    ]


def _start(rows: np.ndarray, profile: _Profile) -> int:
    """The first row of the body. A preamble may hold a date or a line of numbers too."""
    first, run = None, 0
    for row in rows:
        if profile.is_data(row):
            alone = (profile.cells[row] != "").sum() == 1 < len(profile.columns)
            if first is None and not (alone and row == rows[0]):
                first = row
            run = run + 1 if profile.has_numbers(row) else run
            if run >= 3 and first is not None and _is_full(profile, row):
                break
        else:
            run = 0
            kinds = profile.kinds(row)[profile.numeric]
            names = (kinds != Kind.EMPTY).mean() > 0.5 and not profile.has_numbers(row)
            cells = [cell for cell in profile.cells[row, profile.columns] if cell]
            names = names and len(set(cells)) > len(cells) / 2
            # Names among the typical rows are a fault to report, not the header.
            if names and row < profile.rows[0]:
                first = None
    if first is None:
        raise InputError(
            f"no table of numbers begins in its first {_REACH} rows. Remove what stands above "
            "the header."
        )
    return int(first)


def _is_full(profile: _Profile, row: int) -> bool:
    """Whether a row is more than a 'name, value' line of a preamble."""
    return (profile.cells[row] != "").sum() > min(2, len(profile.columns) - 1)


def _check_widths(
    grid: Grid, body: np.ndarray, header: int | None, names: list[str], request: Request
) -> None:
    """A row with fields too many or too few would put its numbers in the wrong series."""
    widths, lines = grid.widths[body], grid.lines[body]
    usual = int(np.bincount(widths).argmax())
    named = max((i + 1 for i, name in enumerate(names) if name), default=0)
    limit = usual if header is None else max(named, grid.widths[header])
    extra = (grid.cells[body, limit:] != "").any(axis=1)
    if extra.any():
        row = extra.argmax()
        raise InputError(
            f"row {lines[row]} has {widths[row]} fields where {limit} are expected. Put quotes "
            f"around a field that holds the separator {grid.separator!r}, or name every column."
            + (f" If the first row is a title, set {option('header', False)}." * bool(extra.all()))
        )
    expected = named or usual
    short = widths < expected
    if not short.any():
        return
    row = short.argmax()
    problem = f"row {lines[row]} has {widths[row]} fields where {expected} are expected."
    if row == len(body) - 1:
        raise InputError(f"{problem} The file looks cut off: fetch it again, or remove that row.")
    if grid.separator == " ":
        raise InputError(
            f"{problem} With blanks between fields, write NA in empty cells and put quotes around "
            "names that have blanks."
        )
    request.notes.append(f"{problem} The last columns of {short.sum()} such rows count as missing.")
