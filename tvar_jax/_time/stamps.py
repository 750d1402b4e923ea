"""The usual spellings of one date or time of day."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|at|de|t|m|[年月日년월일]"
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_ZONES |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?<!\d)(?P<h>\d{1,2})(?:[:h](?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?(?![\d:])"
    r"|(?= ?[ap]\.?m\b))(?: ?(?P<half>[ap])\.? ?m\b\.?| uhr)?"
    rf"(?: ?(?P<zone>{'|'.join(_ZONES)})\b)?"
    r"(?: ?(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?(?!\d))?"
)
_DURATION = re.compile(r"(?:(\d+) days?,? )?(?:(\d+):|(?=.*\.))([0-5]?\d):([0-5]\d(?:\.\d+)?)")
_RESPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r" (-|–|to) \d+[-./]\d+[-./].*", ""),  # a span is labelled by its start
        (r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d)(\d\d)(\d\d)?(?=z|$|\+)", r"\1-\2-\3 \4:\5:\6"),
        (r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3"),
        (r"^(\d{4}-\d\d-\d\d)[t ](\d\d)z?$", r"\1 \2:00"),
        (r"(\d{4}\S* \d\d?)\.(\d\d)(?:\.(\d\d))?$", r"\1:\2:\3"),
        (r"(?<=\d):(?=$|z|\+)", ""),
    )
]
# The readings of each arrangement of a four-digit year (Y), shorter numbers (n), a month's
# name (b) and a week's mark (w).
FORMATS = {
    "Ynn": {"ymd": "%Y %m %d"},
    "nnY": {"dmy": "%d %m %Y", "mdy": "%m %d %Y"},
    "nnn": {"dmy": "%d %m %y", "mdy": "%m %d %y", "ymd": "%y %m %d"},
    "nbY": {"dmy": "%d %m %Y"},
    "nbn": {"dmy": "%d %m %y", "ymd": "%y %m %d"},
    "bnY": {"mdy": "%m %d %Y"},
    "bnn": {"mdy": "%m %d %y"},
    "Ybn": {"ymd": "%Y %m %d"},
    "Yn": {"ymd": "%Y %m"},
    "Yb": {"ymd": "%Y %m"},
    "nY": {"dmy": "%m %Y"},
    "bY": {"dmy": "%m %Y"},
    "bn": {"dmy": "%m %y"},
    "nb": {"ymd": "%y %m"},
    "Ywn": {"ymd": "%G %V %u"},
}


class Stamp(NamedTuple):
    """The parts of a written time."""

    shape: str  # a key of FORMATS, or "" for a time of day alone
    date: str  # its numbers, separated by blanks
    seconds: float  # since midnight
    offset: float  # seconds ahead of UTC, or NaN


def month_number(name: str) -> int | None:
    """The number of a month's name or abbreviation."""
    return _MONTHS.get(_fold(name).rstrip("."))


def _fold(text: str) -> str:
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
        text = unicodedata.normalize("NFC", text)
    return text.lower()


def split(cell: str) -> Stamp | None:
    """The parts of a cell, or None if it is not spelled like a time."""
    if len(cell) > 80:
        return None
    text = _fold(cell)
    if duration := _DURATION.fullmatch(text):
        days, hours, minutes, rest = (float(part or 0) for part in duration.groups())
        return Stamp("", "", ((24 * days + hours) * 60 + minutes) * 60 + rest, np.nan)
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    seconds, offset = 0.0, np.nan
    if clock := _CLOCK.search(text):
        hour = int(clock["h"])
        if clock["half"]:
            hour = hour % 12 + (12 if clock["half"] == "p" else 0)
        second = float((clock["s"] or "0").replace(",", "."))
        seconds = 3600 * hour + 60 * int(clock["m"] or 0) + second
        if clock["sign"]:
            offset = int(clock["sign"] + "1") * (
                3600 * int(clock["zh"]) + 60 * int(clock["zm"] or 0)
            )
        elif clock["zone"]:
            offset = 3600 * _ZONES[clock["zone"]]
        text = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
        if not text:
            return Stamp("", "", seconds, offset)
        if hour > 24:
            return None
    shape, numbers = "", []
    for token in re.findall(r"[0-9]+|[^\W\d_]+|[^\s\-/.,:_']", text):
        if token.isascii() and token.isdigit() and len(token) in (1, 2, 4):
            shape += "Y" if len(token) == 4 else "n"
            numbers.append(token)
        elif token in _MONTHS:
            shape += "b"
            numbers.append(str(_MONTHS[token]))
        elif token in ("q", "w"):
            shape += token
        elif not _FILLER.fullmatch(token):
            return None
    if shape in ("Yqn", "qnY", "nqY"):
        quarter, year = sorted(numbers, key=len)
        shape, numbers = "Yn", [year, str(3 * int(quarter) - 2)]
    elif shape == "Ywn":
        numbers.append("1")
    return Stamp(shape, " ".join(numbers), seconds, offset) if shape in FORMATS else None


def split_all(cells: Iterable[str]) -> list[Stamp | None]:
    """`split` for a column. Its dates and its clock times recur, so each is parsed once."""
    known = functools.cache(split)

    def one(cell: str) -> Stamp | None:
        left, _, right = cell.rpartition(" ")
        if ":" in right and ":" not in left:
            date, clock = known(left), known(right)
            if date and clock and date.shape and not clock.shape and clock.seconds <= 86400:
                return Stamp(date.shape, date.date, clock.seconds, clock.offset)
        return split(cell)

    return [one(cell) for cell in cells]


def looks_like_time(cell: str) -> bool:
    """Whether a cell is spelled like a date, a time of day, or both."""
    return split(cell) is not None


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day without a date."""
    stamp = split(cell)
    return stamp is not None and not stamp.shape
