"""Recognise times in an index of text, Python objects or numbers such as 20200131."""

from __future__ import annotations

import numpy as np

from tvar_jax._support import InputError, is_instance, listing, pd, quoted, xr
from tvar_jax._time.clock import clock_of
from tvar_jax._time.digits import from_digits, from_dotted_months
from tvar_jax._time.written import UnreadTime, from_text

_CONTEXT = 24  # of a fit's last times, which help to tell a new day from its month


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
    return _from_numbers(pd.Index(plain, name=index.name), like)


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
        return xr.CFTimeIndex(index.to_numpy(), name=index.name)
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
    dated = like is not None and clock_of(like) == "date"
    before = (
        like[-_CONTEXT:].tz_localize(None) if like is not None and dated else pd.DatetimeIndex([])
    )
    try:
        times = from_text(text.to_numpy(object), before=before).rename(index.name)
    except UnreadTime as unread:
        if unread.fault == "ambiguous":
            raise InputError(
                f"Dates such as {quoted(text[-1])} could have the day or the month first. Write "
                "the year first. In Python, use pandas.to_datetime(..., dayfirst=True) or "
                "dayfirst=False."
            ) from None
        for sort, rows in (("numbers", numbers.isna()), ("dates", unread.rows)):
            if 0 < rows.mean() < 0.5:
                offenders = listing([quoted(label) for label in index[rows]])
                raise InputError(
                    f"The times are {sort}, except for {offenders}. Correct or drop those rows."
                ) from None
        return index
    return times.to_period("Q") if text.str.fullmatch(r"\d{4}-?Q[1-4]").all() else times


def _from_numbers(index: pd.Index, like: pd.Index | None) -> pd.Index:
    if like is not None and clock_of(like) != "date":
        return index
    numbers, sure = index.to_numpy(), like is not None
    if index.dtype.kind == "f":
        dates = from_dotted_months(numbers, sure)
    else:
        dates = from_digits(numbers, sure, weekly=like is not None and bool((like.day != 1).any()))
    return index if dates is None or dates.hasnans else dates.rename(index.name)
