"""Numbers as people write them: decimal commas, thousands separators and words for a gap."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvar_jax._read.base import Request, option
from tvar_jax._read.tables.cells import Coded, Column, spread
from tvar_jax._support import InputError, naming

_GAPS = "na n/a n.a. n.a nan -nan null none missing #n/a #na <na> - -- --- – — − . .. ... … : ?"
MISSING = frozenset(
    ["", "NaN", "NaT", r"\N"]
    + [case(word) for word in _GAPS.split() for case in (str.lower, str.upper, str.title)]
)
# What a spreadsheet, Fortran, C or a buoy writes where it failed to give a number.
FAILURE = re.compile(r"#[A-ZÁÍ¡¿/0_ ]+[!?]|#NV|Err:\d+|##+|\*\*+|MM|-?1\.#[A-Z]+0*|-?nan\(\w+\)")
# Statistical offices put letters after a value that is provisional, estimated or after a break.
_FLAGGED = re.compile(r"(-?\d[\d.,]*) [bcdefinprsuz]{1,3}|(-?\d[\d.,]*) ?\*|(:) ?@?[A-Za-z]{1,3}")
# The middle groups may have two digits, as in India's 12,34,567.
_NUMBER = {
    mark: re.compile(
        rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+[{group}]\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+|D[+-]\d+)?"
    )
    for mark, group in (".,", ",.")
}
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", **dict.fromkeys("$€£¥%")})
_OTHER = {".": ",", ",": "."}


def parse_number(cell: str, mark: str) -> float | None:
    """The value of one cell, or None. Thousands separators must stand in their places.

    >>> parse_number("(1.234,5)", ","), parse_number("1,23.4", ".")
    (-1234.5, None)
    """
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if not cell.isascii():
        # Full-width digits and narrow spaces have plain forms, but a power is not a digit.
        cell = unicodedata.normalize("NFKC", re.sub("[²³¹⁰-⁹]", "^", cell))
    cell = cell.translate(_SIGNS).strip()
    sign = 1
    if cell[:1] in ("+", "-"):
        sign, cell = (-1 if cell[0] == "-" else 1), cell[1:].lstrip()
    elif cell.endswith("-"):
        sign, cell = -1, cell[:-1]
    elif cell.startswith("(") and cell.endswith(")"):
        sign, cell = -1, cell[1:-1].strip()
    if _NUMBER[mark].fullmatch(cell):
        digits = cell.replace(_OTHER[mark], "").replace(" ", "").replace("'", "")
        return sign * float(digits.replace(mark, ".").replace("D", "e"))
    return sign * np.inf if cell.lower() in ("inf", "infinity") else None


def without_flag(cell: str) -> str:
    """A cell less the letters or the star that qualify its value.

    >>> without_flag("2000 b"), without_flag(": c"), without_flag("12 kg")
    ('2000', ':', '12 kg')
    """
    match = _FLAGGED.fullmatch(cell)
    return match[match.lastindex or 0] if match else cell


def _has(cells: np.ndarray, text: str) -> np.ndarray:
    return np.strings.find(cells, text) >= 0


def decimal_mark(columns: Sequence[Column], separator: str, request: Request) -> str:
    """The table's decimal mark, from the cells that can be read in one way only."""
    if request.decimal:
        return request.decimal
    votes: Counter[str] = Counter()
    doubtful: dict[str, str] = {}
    grouping = set()
    for column in (column for column in columns if column.is_text):
        for mark in ".,":
            marked = _has(column.cells, mark)
            rows = np.flatnonzero(marked)
            unsure = 0
            for row in rows[spread(len(rows), 100)]:
                fits = [m for m in ".," if parse_number(column.cells[row], m) is not None]
                if len(fits) == 1:
                    votes[fits[0]] += 1
                elif fits:
                    unsure += 1
                    doubtful.setdefault(mark, column.cite(row))
            # 987 among 1,234 and 2,345 shows that the mark only appears from a thousand up.
            if unsure and not votes:
                bare = column.cells[~marked]
                if (np.strings.isdigit(bare) & (np.strings.str_len(bare) == 3)).any():
                    grouping.add(mark)
        if votes.total() > 2000:
            break
    if votes:
        return votes.most_common(1)[0][0]
    if not doubtful or grouping == {","}:
        return "."
    question = (
        f"{doubtful.get(',') or doubtful['.']}, where the mark could be decimal or separate "
        f"thousands. Give the decimal mark: {option('decimal', '.')} or {option('decimal', ',')}."
    )
    if list(doubtful) == ["."] and separator in (",", "", " "):
        return "."
    if separator == ";" and grouping == set(doubtful):
        request.notes.append(f"{question} It was read as separating thousands.")
        return ","
    if len(doubtful) > 1 or grouping or ("," in doubtful and separator != ";"):
        raise InputError(question)
    if "." in doubtful:
        request.notes.append(f"{question} It was read as decimal.")
    return next(iter(doubtful))


def to_numbers(column: Column, mark: str, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """A column's values, with NaN for gaps and words, and which cells are words."""
    if not column.is_text:
        numeric = isinstance(column.cells, np.ndarray)
        values = column.cells if numeric else np.full(len(column.cells), np.nan)
        return values, np.full(len(values), not numeric)
    if isinstance(column.cells, Coded):
        found = to_numbers(replace(column, cells=column.cells.distinct), mark, request)
        return found[0][column.cells.codes], found[1][column.cells.codes]
    values, words = _convert(column.cells, mark, request.missing_words)
    if words.any() and not request.decimal:
        # Tables pasted together may have one mark in one column and the other in the next.
        first = column.cells[words.argmax()]
        if parse_number(first, _OTHER[mark]) is not None:
            other = _convert(column.cells, _OTHER[mark], request.missing_words)
            if not other[1].any():
                return other
    return _despite_marks(column, words, mark, request) if words.any() else (values, words)


def _despite_marks(
    column: Column, words: np.ndarray, mark: str, request: Request
) -> tuple[np.ndarray, np.ndarray]:
    """Read a column again, with gaps for the failures among its `words`, and without flags."""
    cells, odd = column.cells.copy(), column.cells[words].tolist()
    plain = {cell: "" if FAILURE.fullmatch(cell) else without_flag(cell) for cell in set(odd)}
    cells[words] = [plain[cell] for cell in odd]
    values, left = _convert(cells, mark, request.missing_words)
    if left.any():
        return values, left
    if failures := sorted(cell for cell, rest in plain.items() if not rest):
        request.notes.append(f"cells that hold {naming(failures)} are gaps.")
    if len(failures) < len(plain):
        request.notes.append(
            "some values have flags, such as p for provisional. The values were kept and the "
            "flags left out."
        )
    return values, left


def _convert(
    cells: np.ndarray, mark: str, missing_words: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray]:
    # NumPy would accept 1_000, and under a decimal comma would misread 1.234.
    if not (_has(cells, "_").any() or (mark == "," and _has(cells, ".").any())):
        simple = np.strings.replace(cells, ",", ".") if mark == "," else cells.copy()
        for word in ("", *missing_words):
            simple[cells == word] = "nan"
        for _ in range(2):
            try:
                return simple.astype(float), np.zeros(len(cells), bool)
            except ValueError:
                # A file has one or two words for a gap, and each is blanked at NumPy's speed.
                short = simple[(np.strings.str_len(simple) < 8) & (simple != "nan")]
                gaps = MISSING.intersection(short.tolist())
                if not gaps:
                    break
                for word in gaps:
                    simple[simple == word] = "nan"
    texts = cells.tolist()
    parsed = {
        text: np.nan if text in MISSING or text in missing_words else parse_number(text, mark)
        for text in set(texts)
    }
    values = [parsed[text] for text in texts]
    return np.array(values, float), np.array([value is None for value in values], bool)
