"""What a single cell or a column's name looks like."""

import enum
import re
import unicodedata

from tvar_jax._read.tables.numbers import FAILURE, MISSING, parse_number, without_flag
from tvar_jax._time import looks_like_time

COMMENT = re.compile(r"\s*(#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|//|```)")
TOTAL = re.compile(
    r"((grand |sub)?total[es]?|sum|summe|(ins)?gesamt|mean|average|avg|median|min|max)[\W\d]*$",
    re.IGNORECASE,
)
DATE_NAME = re.compile(r"dates?|datum|fecha|date ?time|date time .*")
TIME_NAME = re.compile(
    rf"{DATE_NAME.pattern}|times?|time ?stamps?|zeit|zeitstempel|temps|years?|yr|yy|jahr|epoch"
    r"|(unix|elapsed) time|time (s|sec|ms|min|h|hours|days|utc)|yyyy ?mm ?(dd)?"
)


class Kind(enum.IntEnum):
    """The kinds of cell."""

    EMPTY = 0
    NUMBER = 1
    TIME = 2
    WORD = 3


def kind(cell: str, missing_words: tuple[str, ...] = ()) -> Kind:
    """The kind of one trimmed cell, under either decimal mark."""
    if cell in missing_words or (cell := without_flag(cell)) in MISSING or FAILURE.fullmatch(cell):
        return Kind.EMPTY
    if parse_number(cell, ".") is not None or parse_number(cell, ",") is not None:
        return Kind.NUMBER
    return Kind.TIME if looks_like_time(cell) else Kind.WORD


def plain(name: str) -> str:
    """A column's name in lower case, without accents, punctuation or a unit in brackets.

    >>> plain("Date_Time (UTC)")
    'date time'
    """
    name = unicodedata.normalize("NFKD", re.sub(r"[(\[].*", "", name).casefold())
    return re.sub(r"[\W_]+", " ", re.sub("[\u0300-\u036f]", "", name)).strip()
