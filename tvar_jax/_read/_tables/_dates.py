"""Dates and times of day in their usual spellings, read by one rule for a whole column."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvar_jax._errors import InputError
from tvar_jax._read._request import Request, option
from tvar_jax._read._tables._cells import Column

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
_RESPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d)(\d\d)(\d\d)?(?=z|$|\+)", r"\1-\2-\3 \4:\5:\6"),
        (r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3"),
        (r"^(\d{4}-\d\d-\d\d)[t ](\d\d)z?$", r"\1 \2:00"),
        (r"(\d{4}\S* \d\d?)\.(\d\d)(?:\.(\d\d))?$", r"\1:\2:\3"),
        (r"(?<=\d):(?=$|z|\+)", ""),
    )
]
# The readings of each arrangement of a four-digit year (Y), shorter numbers (n), a month's
# name (b) and a week's mark (w).
_FORMATS = {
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


class _Stamp(NamedTuple):
    shape: str  # a key of _FORMATS, or "" for a time of day alone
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


def _split(cell: str) -> _Stamp | None:
    if len(cell) > 60:
        return None
    text = _fold(cell)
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
            return _Stamp("", "", seconds, offset)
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
    return _Stamp(shape, " ".join(numbers), seconds, offset) if shape in _FORMATS else None


def looks_like_time(cell: str) -> bool:
    """Whether a cell is spelled like a date, a time of day, or both."""
    return _split(cell) is not None


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day without a date."""
    stamp = _split(cell)
    return stamp is not None and not stamp.shape


def parse_times(column: Column, request: Request) -> pd.Index:
    """A column of text as dates, or as durations where it has times of day only."""
    codes, texts = pd.factorize(column.cells.astype(object))
    if re.match(r"\d{4}-\d\d-\d\d", texts[0]):
        try:
            index = pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601"))
            if not index.hasnans:
                return index[codes]
        except ValueError:
            pass  # Offsets that change, 24:00, or a bad cell: the general route tells which.

    def refuse(bad: np.ndarray, reason: str) -> InputError:
        return InputError(f"{column.cite(int(bad[codes].argmax()))}, {reason}")

    split = [_split(text) for text in texts]
    invalid = f"which is not a date like the others. Correct it, or set {option('time')}."
    if None in split:
        raise refuse(np.array([stamp is None for stamp in split]), invalid)
    stamps = pd.DataFrame(split)
    clock = pd.to_timedelta((stamps["seconds"].to_numpy() * 1e6).round().astype("m8[us]"))
    dated = (stamps["shape"] != "").to_numpy()
    if not dated.any():
        return _past_midnight(clock[codes])
    if not dated.all():
        raise refuse(~dated, invalid)

    readings = {order: _dates(stamps, order) + clock for order in ("dmy", "mdy", "ymd")}
    if request.date_order:
        readings = {request.date_order: readings[request.date_order]}
    valid = {order: index for order, index in readings.items() if not index.hasnans}
    if not valid:
        nearest = min(readings.values(), key=lambda index: index.isna().sum())
        told = f"which is no date in the order of {option('date_order', request.date_order)}."
        raise refuse(nearest.isna(), told if request.date_order else invalid)
    index = _most_regular(valid, column)
    if set(stamps["shape"]) <= {"bn", "nb"} and (np.diff(index.month) == 0).sum() > len(index) / 2:
        raise refuse(dated, "which could lack its year. Write the dates with four-digit years.")
    offsets = stamps["offset"].to_numpy()
    if np.isnan(offsets).all():
        return index[codes]
    if np.isnan(offsets).any():
        raise refuse(np.isnan(offsets), "without the time zone that other rows have. Add it.")
    universal = index - pd.to_timedelta(offsets, unit="s")
    # Local midnights are a day apart on the wall clock, but 23 or 25 hours in UTC.
    if not request.timezone and universal.normalize().is_unique and index.normalize().is_unique:
        return index[codes]
    if not request.timezone and _distinct_steps(index) < _distinct_steps(universal):
        return index[codes]
    return universal.tz_localize("UTC")[codes]


def _distinct_steps(index: pd.DatetimeIndex) -> float:
    return len(np.unique(np.diff(np.sort(index.to_numpy())))) if index.is_unique else np.inf


def _past_midnight(clock: pd.TimedeltaIndex) -> pd.TimedeltaIndex:
    """Times of day as the time since the first midnight."""
    steps = np.diff(clock.total_seconds(), prepend=clock[0].total_seconds())
    if (steps < 0).sum() > (steps > 0).sum():
        return clock - pd.to_timedelta(np.cumsum(steps > 43200), unit="D")
    wraps = steps < -43200
    # Rows in no order also jump back, but not only at midnight.
    return clock + pd.to_timedelta(np.cumsum(wraps), unit="D") if all(steps[~wraps] >= 0) else clock


def _dates(stamps: pd.DataFrame, order: str) -> pd.DatetimeIndex:
    """The dates under one order of day, month and year, with NaT where that is impossible."""
    dates = np.full(len(stamps), np.datetime64("NaT", "us"))
    for shape, rows in stamps.groupby("shape").indices.items():
        formats = _FORMATS[shape]
        spelling = next(iter(formats.values())) if len(formats) == 1 else formats.get(order)
        if spelling is None:
            continue
        part = pd.DatetimeIndex(
            pd.to_datetime(stamps["date"].iloc[rows], format=spelling, errors="coerce")
        )
        if "%y" in spelling and not part.hasnans:
            # Two-digit years turn over in 1969, which would tear 1950 to 2020 in two.
            years = np.unique(part.year)
            holes = np.diff(years, append=years[0] + 100)
            if holes.max() > holes[-1]:
                late = part.year > years[holes.argmax()]
                part = part.where(~late, part - pd.DateOffset(years=100))
        dates[rows] = part.to_numpy()
    return pd.DatetimeIndex(dates)


def _most_regular(readings: dict[str, pd.DatetimeIndex], column: Column) -> pd.DatetimeIndex:
    orders = sorted(readings, key=lambda order: -_regularity(readings[order]))
    best = readings[orders[0]]
    rivals = [order for order in orders if not readings[order].equals(best)]
    if not rivals:
        return best
    first, second = _regularity(best), _regularity(readings[rivals[0]])
    if first == 1 > second or first > max(0.5, 2 * second):
        return best
    row = column.cite(0)
    choices = " or ".join(option("date_order", order) for order in sorted([orders[0], rivals[0]]))
    raise InputError(
        f"{row}, and the spacing of the dates does not tell day from month. Set {choices}."
    )


def _regularity(index: pd.DatetimeIndex) -> float:
    """The share of an evenly spaced timeline that these times fill."""
    index = index.unique().sort_values()
    if len(index) < 3:
        return 0.0
    months = np.diff(12 * index.year + index.month)
    steps = months if months.all() else np.diff(index.to_numpy()).astype(float)
    share = min(1.0, float(np.median(steps) * len(steps) / steps.sum()))
    if months.all() and len(set(index.day)) > 1 and not index.is_month_end.all():
        share *= 0.9
    # 01/03/21, 02/03/21, ... is also every 21 March from 2001, but nobody samples like that.
    odd_anniversary = months.min() >= 12 and not (index[0].day == 1 or index[0].is_month_end)
    return 0.4 * share if odd_anniversary else share
