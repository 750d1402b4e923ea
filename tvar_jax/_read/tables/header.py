"""Which of the rows above a table's body names its columns."""

import re
from collections import Counter

import numpy as np

from tvar_jax._read.base import Request, option
from tvar_jax._read.tables.cells import Grid, label, spread
from tvar_jax._read.tables.kinds import COMMENT, TIME_NAME, Kind, kind, plain
from tvar_jax._read.tables.numbers import parse_number
from tvar_jax._support import InputError
from tvar_jax._time import is_clock

_UNIT = re.compile(
    r"[(\[].*[)\]]|°.?|%|[-:]+|deg ?\w*|[kmcµ]?(m|g|s|W|Wh|Pa)[23²³]?(/\w+)?|MWh?|hPa|pp[mb]|units?"
)


def rough_numbers(cells: np.ndarray) -> np.ndarray:
    """Rough values of a few cells, before the decimal mark is known. Other cells are NaN."""
    values = [parse_number(cell, ".") or parse_number(cell, ",") for cell in cells.ravel()]
    return np.array(values, float).reshape(cells.shape)


def names_row(
    grid: Grid, start: int, comments: np.ndarray, numeric: np.ndarray, typical: np.ndarray
) -> int | None:
    """The row above `start` that best names the `numeric` columns, if one does."""
    width = np.median(grid.widths[typical])

    def merit(row: int) -> tuple[float, ...] | None:
        names = [name for name in grid.cells[row, numeric].tolist() if name]
        timed = any(TIME_NAME.fullmatch(plain(name)) for name in grid.cells[row, :8])
        fits = grid.widths[row] == width
        if len(names) <= len(numeric) / 2 and not (timed and fits and names):
            return None
        # Prose splits into any number of words. R's header is one name short.
        prose = grid.separator == " " and not timed and grid.widths[row] != width - 1
        if (comments[row] or prose) and not fits:
            return None
        units = np.mean([bool(_UNIT.fullmatch(name)) for name in names]) > 0.5
        adjacent = grid.lines[start] - grid.lines[row] == start - row
        worded = any(kind(name) != Kind.NUMBER for name in names)
        unique = len(set(names))
        return not comments[row], not units, len(names), timed, fits, adjacent, worded, unique

    merits = {row: merit(row) for row in range(max(0, start - 30), start)}
    candidates = {row: score for row, score in merits.items() if score is not None}
    touching = start and grid.lines[start] - grid.lines[start - 1] == 1 and not comments[start - 1]
    if not candidates and touching and grid.separator.strip():
        # Too few names for the fields, as when decimal commas split each number in two: taking
        # them for a title would hide that.
        words = [cell for cell in grid.cells[start - 1] if cell]
        several = len(words) > 1 or (grid.separator == "," and width == len(numeric) == 2)
        if several and all(kind(word) == Kind.WORD for word in words):
            return start - 1
    # On a tie the upper row wins, since units and codes stand below the names.
    return max(candidates, key=candidates.__getitem__, default=None)


def is_numeric_header(grid: Grid, body: np.ndarray, request: Request) -> bool:
    """Whether a first row of numbers is a row of names, such as zone numbers or years."""
    if len(body) < 3:
        return False
    columns = np.flatnonzero((grid.cells[body[:50]] != "").any(axis=0))[:200]
    sample = grid.cells[np.ix_(body[:200], columns)]
    values = rough_numbers(sample)
    kinds = [kind(cell) for cell in sample[0]]
    numeric = ~np.isnan(values[1:]).all(axis=0)
    if Kind.TIME in kinds:
        return False
    if numeric[0] and kinds[0] == Kind.WORD:
        if not np.isnan(values[0, 1:]).any() and (values[0, 1:] % 1).any():
            raise _undecided(grid, body)
        return True
    if not sample[0, 0] and len(set(np.diff(values[1:, 0]))) == 1:
        return True
    first, rest = values[0, numeric], values[1:, numeric]
    if np.isnan(first).any() or len(set(first)) < len(first) or len(first) < 2:
        return False

    steps = np.diff(first)
    whole = all(cell.isdigit() for cell in sample[0, numeric])
    even = len(first) > 2 and np.allclose(steps, steps[0])
    ordered = len(first) > 4 and ((steps > 0).all() or (steps < 0).all())
    next_too = np.allclose(np.diff(rest[0]), steps[0])
    if whole and even and not next_too and (len(first) > 4 or first[0] in (0, 1) or first[0] > 999):
        return True
    plain_digits = np.strings.isdigit(sample[1:, numeric]).mean(axis=0)
    if whole and np.prod(plain_digits) < 1e-4 and plain_digits[0] < 1:
        if not ordered:
            request.notes.append(
                f"row {grid.lines[body[0]]} has whole numbers only, unlike the rest, and was taken "
                f"for the names. If it is data, set {option('header', False)}."
            )
        return True
    changes = np.nan_to_num(np.abs(np.diff(rest, axis=0)))
    jumps = np.abs(first - rest[0]) > 5 * np.median(changes, axis=0) + 1e-9
    if (whole or ordered) and jumps.mean() > 0.5:
        raise _undecided(grid, body)
    return False


def _undecided(grid: Grid, body: np.ndarray) -> InputError:
    shown = ", ".join(list(filter(None, grid.cells[body[0]]))[:4])
    return InputError(
        f"row {grid.lines[body[0]]} ({shown}, ...) is unlike the rows below, and could be names "
        f"or readings. Set {option('header', True)} or {option('header', False)}."
    )


def column_names(grid: Grid, header: int, body: np.ndarray, used: np.ndarray) -> list[str]:
    """The names in the header row, completed from the rows next to it."""
    names = grid.cells[header].tolist()
    if grid.separator and COMMENT.match(names[0]) and names[0] != "#":
        names[0] = names[0].lstrip("#%/ ")
    first = grid.cells[body[0]]
    if grid.separator and grid.widths[header] == np.flatnonzero(used)[-1]:
        widths = grid.widths[body[spread(len(body), 50)]]
        if is_clock(first[1]) and grid.separator == " ":
            names = [names[0], "", *names[1:-1]]
        elif (
            (widths == grid.widths[header] + 1).all()
            and (kind(first[0]) != Kind.NUMBER or first[0] == "1")
            and not TIME_NAME.fullmatch(plain(names[0]))
            and len(names) > 4
        ):
            names = ["", *names[:-1]]  # R leaves the column of row names unnamed

    above = header > 0 and grid.lines[header] - grid.lines[header - 1] == 1
    upper = grid.cells[header - 1].tolist() if above else []
    grouped = sum(map(bool, upper)) > 1 and not COMMENT.match(upper[0])
    lower = grid.cells[header + 1].tolist() if header + 1 < body[0] else []
    if max(Counter(filter(None, names)).values(), default=0) > 1:
        if grouped:
            # A merged cell has its text in the first of the columns that it spans.
            group = ""
            for position, name in enumerate(names):
                group = upper[position] or group
                if name and group and not TIME_NAME.fullmatch(plain(name)):
                    names[position] = f"{group} {name}"
        elif len(set(zip(names, lower, strict=False))) > len(set(names)):
            names = [
                name if TIME_NAME.fullmatch(plain(name)) else f"{name} {below}".strip()
                for name, below in zip(names, lower, strict=True)
            ]
    for other in filter(None, (upper, lower)):
        if not names[0] and TIME_NAME.fullmatch(plain(other[0])):
            names[0] = other[0]
    return [label(name) for name in names]
