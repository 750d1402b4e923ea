"""Recognise times in an index of text, Python objects or numbers such as 20200131."""

import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from tvar_jax._errors import InputError
from tvar_jax._labels._clock import clock_of, counts
from tvar_jax._labels._spacing import measure
from tvar_jax._labels._values import is_instance, listing, quoted

# Spellings that pandas does not guess.
_FORMATS = ("%b %Y", "%b-%Y", "%b-%y", "%B %Y", "%m/%Y", "%YM%m", "%d-%b-%y", "%d %b %y")
_TWO_DIGIT_YEARS = ("%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%m/%d/%y %H:%M", "%d/%m/%y %H:%M")
_DIGITS = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_WEEKS = "%G%V%u"


def as_times(index: pd.Index, like: pd.Index | None = None) -> pd.Index:
    """`index` with the type that its labels stand for. Mere names come back as they are.

    `like` holds the times of a fit, which settle what a few new labels leave open.
    """
    if isinstance(index, pd.MultiIndex):
        return _from_levels(index)
    unlabelled = np.asarray(index.isna())
    if index.dtype.kind == "f":
        unlabelled = ~np.isfinite(index.to_numpy(np.float64, na_value=np.nan))
    if unlabelled.any():
        rows = listing(np.flatnonzero(unlabelled).tolist())
        raise InputError(
            f"Some rows have no time: those at positions {rows}, counted from 0. Give them one, "
            "or drop them."
        )
    if clock_of(index) == "name":
        index = _from_objects(pd.Index(index.tolist(), name=index.name, tupleize_cols=False), like)
    if clock_of(index) != "number" or isinstance(index, pd.RangeIndex):
        return index
    plain = index.to_numpy(getattr(index.dtype, "numpy_dtype", index.dtype))
    return _from_digits(pd.Index(plain, name=index.name), like)


def is_dates(index: pd.Index) -> bool:
    """Whether labels are plainly dates, as objects or in ISO spelling."""
    if index.inferred_type == "string":
        return bool(index.str.match(r"\d{4}-[01]\d(-[0-3]\d|$)", na=False).all())
    return clock_of(index) in ("date", "period", "cftime") or index.inferred_type == "date"


def _from_levels(index: pd.MultiIndex) -> pd.Index:
    names = [str(name).lower() for name in index.names]
    if index.nlevels == 1:
        return as_times(index.get_level_values(0))
    parts = ["year", "month", "day", "hour", "minute", "second"]
    if names == parts[: len(names)] and all(level.dtype.kind in "iu" for level in index.levels):
        table = index.to_frame(index=False).set_axis(names, axis=1)
        dates = pd.to_datetime(table if "day" in names else table.assign(day=1), errors="coerce")
        return index if dates.hasnans else pd.DatetimeIndex(dates, name="time")
    if any(clock_of(level) in ("date", "period", "cftime") for level in index.levels):
        raise InputError(
            f"The times have several levels ({listing(list(index.names))}). Keep only the time "
            "in the index: move the others to the columns with unstack(), or merge them."
        )
    return index


def _from_objects(index: pd.Index, like: pd.Index | None) -> pd.Index:
    if is_instance(index[0], "cftime", "datetime"):
        from xarray import CFTimeIndex

        return CFTimeIndex(index.to_numpy(), name=index.name)
    if clock_of(index) != "name":
        return index
    if index.inferred_type in ("date", "datetime"):
        zoned = getattr(index[0], "tzinfo", None) is not None
        return pd.to_datetime(index, utc=zoned)
    if index.inferred_type == "time":
        return pd.to_timedelta(index.astype(str))
    if index.inferred_type == "bytes":
        index = index.str.decode("utf-8", "replace")
    if index.inferred_type.startswith("mixed") and not isinstance(index[0], tuple):
        times = _from_text(index.map(str), like)
        return index if clock_of(times) == "name" else times
    return _from_text(index, like) if index.inferred_type == "string" else index


def _from_text(index: pd.Index, like: pd.Index | None) -> pd.Index:
    text = index.str.strip()
    numbers = pd.to_numeric(text, errors="coerce")
    if np.isfinite(numbers).all():
        return numbers
    if text.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(text, freq="Q")
    if text.str.fullmatch(r"\d{4}-?W\d\d").all():
        mondays = _read_dates(text.str.replace(r"\D", "", regex=True) + "1", _WEEKS)
        return index if mondays.hasnans else mondays
    if text.str.fullmatch(r"\d+:\d\d").all():
        text = text + ":00"
    if text.str.fullmatch(r"\d+:\d\d:\d\d(\.\d+)?").all():
        return pd.to_timedelta(text)
    readings = [_read_dates(text, spelling) for spelling in _spellings(text)]
    complete = [dates for dates in readings if not dates.hasnans]
    if complete:
        return _regular_reading(complete, text, like)
    closest = min(readings, key=lambda dates: dates.isna().sum())
    for sort, unread in (("numbers", numbers.isna()), ("dates", closest.isna())):
        if 0 < unread.mean() < 0.5:
            offenders = listing([quoted(label) for label in index[unread]])
            raise InputError(
                f"The times are {sort}, except for {offenders}. Correct or drop those rows."
            )
    return index


def _spellings(text: pd.Index) -> list[str]:
    samples = [text[0], text[len(text) // 2], text[-1]]
    with warnings.catch_warnings():
        # pandas warns when a date allows only the other order; both orders are wanted here.
        warnings.simplefilter("ignore", UserWarning)
        guesses = [
            guess_datetime_format(sample, dayfirst=first)
            for sample in samples
            for first in (False, True)
        ]
    # Nobody writes the year, then the day, then the month.
    usual = [each for each in guesses if each and not (each[:2] == "%Y" and each[3:5] == "%d")]
    dated = [each for each in usual if "%Y" in each]
    known = [
        each for each in (*_FORMATS, *_TWO_DIGIT_YEARS) if _read_dates(text[:2], each).notna().any()
    ]
    return list(dict.fromkeys(["ISO8601", *dated, *known]))


def _read_dates(text: pd.Index, spelling: str) -> pd.Index:
    try:
        return pd.to_datetime(text, format=spelling, errors="coerce")
    except ValueError:
        # The offset from UTC changes with daylight saving.
        return pd.to_datetime(text, format=spelling, errors="coerce", utc=True)


def _regular_reading(readings: list[pd.Index], text: pd.Index, like: pd.Index | None) -> pd.Index:
    """Of day-first and month-first readings, the one that is nearer to a regular series."""
    distinct = [readings[0], *(each for each in readings[1:] if not each.equals(readings[0]))]
    if len(distinct) == 1:
        return distinct[0]
    context = like[-1:] if like is not None and clock_of(like) == "date" else None
    absent = []
    for dates in distinct:
        stamps = dates if context is None else context.append(dates.tz_localize(context.tz))
        absent.append(measure(np.unique(counts(stamps))).absent)
    best = int(np.argmin(absent))
    rivals = [each for each, count in zip(distinct, absent, strict=True) if count == absent[best]]
    if any(not each.equals(distinct[best]) for each in rivals):
        raise InputError(
            f"Dates such as {quoted(text[-1])} could have the day or the month first. Write "
            "the year first. In Python, use pandas.to_datetime(..., dayfirst=True) or "
            "dayfirst=False."
        )
    return distinct[best]


def _from_digits(index: pd.Index, like: pd.Index | None) -> pd.Index:
    """Dates written as whole numbers, which as numbers would jump at each month's or year's end."""
    digits = len(str(index.min()))
    if index.dtype.kind == "f" or digits not in _DIGITS or len(str(index.max())) != digits:
        return index
    first, last = (int(str(number)[:4]) for number in (index.min(), index.max()))
    if first < 1500 or last > 2500 or (like is not None and clock_of(like) != "date"):
        return index
    text = index.astype(str)
    spellings = [_DIGITS[digits], *([_WEEKS] if digits == 6 else [])]
    if like is not None and digits == 6 and (like.day != 1).any():
        spellings = [_WEEKS]
    for spelling in spellings:
        # Within one year, weeks and days of the year cannot be told from a counter.
        if spelling in (_WEEKS, _DIGITS[7]) and first == last and like is None:
            continue
        dates = _read_dates(text + "1" if spelling == _WEEKS else text, spelling)
        if not dates.hasnans and (spelling != _DIGITS[7] or (dates.year == index // 1000).all()):
            return dates
    return index
