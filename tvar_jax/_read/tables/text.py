"""Delimited text to a grid of cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from tvar_jax._read.tables.cells import TEXT, Grid
from tvar_jax._read.tables.kinds import COMMENT, Kind, kind
from tvar_jax._support import InputError

_SEPARATORS = ("\t", ";", "|", ",", " ")  # from the rarest within a field to the commonest
_BLOCK_CELLS = 1000  # small, so that rows are freed before the garbage collector walks them
_END = "\0"  # never in decoded text


def read_grid(content: bytes) -> Grid:
    """Cut UTF-8 text into cells, in blocks, so that no Python string is kept for a cell."""
    head = list(itertools.islice(filter(str.strip, _lines(content)), 500))
    if not head:
        raise InputError("the file has only blank lines. Export or download it again.")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0])
    separator = declared[1] if declared else _separator(head)
    # One spare column takes whatever a later row has too many, which the layout then reports.
    width = 1 + max(len(row) for _, row in _rows(head, separator))

    blocks, lines, widths = [], [], []
    rows = _rows(itertools.chain(_lines(content), [_END]), separator)
    while block := list(itertools.islice(rows, _BLOCK_CELLS // width + 1)):
        for line, row in block:
            lines.append(line)
            widths.append(len(row))
            if len(row) > width:
                row[width - 1 :] = ["".join(row[width - 1 :])]
            row += [""] * (width - len(row))
        last = block[-1][1]
        blocks.append(np.strings.strip(np.array([row for _, row in block], dtype=TEXT)))
    if last[0] != _END:
        raise InputError(
            f"a quotation mark in row {lines[-1]} is never closed. Close it, or if the file was "
            "cut off fetch it again."
        )
    keep = slice(1 if declared else 0, -1)
    return Grid(
        np.concatenate(blocks)[keep], np.array(lines)[keep], np.array(widths)[keep], separator
    )


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8")


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line number."""

    def tidy(line: str) -> str:
        if '"' in line and COMMENT.match(line) and line.count('"') % 2:
            line = line.replace('"', "")
        if separator == " ":
            return re.sub(r"^([#%/]+) +", r"\1", line.replace("\t", " ").strip())
        return line

    reader = csv.reader(map(tidy, lines), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if len(row) > 1 or (row and row[0].strip()):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"row {line} cannot be split into fields ({error}). Look for an unclosed quotation "
            "mark there."
        ) from error


def _separator(head: list[str]) -> str:
    """The separator that leaves the largest share of fields as numbers and dates."""
    sample = [line[:2000] for line in head if re.search(r"\d", line) and not COMMENT.match(line)]
    sample = sample[len(sample) // 2 :][-50:]
    scores: dict[str, float] = {}

    def share(row: list[str], separator: str) -> float:
        kinds = {cell: kind(cell) for cell in map(str.strip, row[:50])}
        words = [cell for cell, each in kinds.items() if each == Kind.WORD]
        # Blanks and commas also occur within fields, and cutting there leaves the true
        # separator in what remains.
        if any(score and rarer in word for rarer, score in scores.items() for word in words):
            return 0
        if words and separator == " " and scores["\t"]:
            return 0
        readings = sum(each in (Kind.NUMBER, Kind.TIME) for each in kinds.values())
        return readings / max(1, readings + len(words))

    for separator in _SEPARATORS:
        rows = [row for line in sample for _, row in _rows([line], separator) if len(row) > 1]
        # Splitting a few lines of prose is no evidence.
        scores[separator] = (
            sum(share(row, separator) for row in rows) if len(rows) > len(sample) / 3 else 0
        )
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ","
