"""A column of written times, read by one rule for all its rows."""

import datetime
import re

import numpy as np
import pandas as pd

from tvar_jax._errors import InputError
from tvar_jax._read._request import Request, option
from tvar_jax._read._tables._cells import Column
from tvar_jax._read._tables._stamps import FORMATS, split_all


def parse_times(column: Column, request: Request) -> pd.Index:
    """A column of text as dates, or as durations where it has times of day only."""
    cells = column.cells.astype(object)
    if re.match(r"\d{4}-\d\d-\d\d", cells[0]):
        try:
            index = pd.to_datetime(pd.Index(cells, object), format="ISO8601", cache=False)
            if not index.hasnans:
                return pd.DatetimeIndex(index)
        except ValueError:
            pass  # Offsets that change, 24:00, or a bad cell: the general route tells which.

    codes, texts = pd.factorize(cells)
    seasons = [re.fullmatch(r"(\d{4})[-/](\d\d)", text) for text in texts[:200]]
    if len(texts) > 1 and all(s and (int(s[1]) + 1) % 100 == int(s[2]) for s in seasons):
        return pd.Index([int(text[:4]) for text in texts])[codes]  # 2003-04, 2004-05, ...

    def refuse(bad: np.ndarray, reason: str) -> InputError:
        return InputError(f"{column.cite(int(bad[codes].argmax()))}, {reason}")

    parts = split_all(texts)
    invalid = f"which is not a date like the others. Correct it, or set {option('time')}."
    if None in parts:
        raise refuse(np.array([stamp is None for stamp in parts]), invalid)
    stamps = pd.DataFrame(parts)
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
    if not valid and (model := _thirty_day_months(stamps)) is not None:
        return model[codes]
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


def _thirty_day_months(stamps: pd.DataFrame) -> pd.Index | None:
    """The times of a climate model whose February has a 29th and a 30th, if these are such."""
    if set(stamps["shape"]) != {"Ynn"}:
        return None
    dates = [tuple(map(int, date.split())) for date in stamps["date"]]
    days = {date[1:] for date in dates}
    if not {(2, 29), (2, 30)} <= days or not all(0 < m <= 12 and 0 < d <= 30 for m, d in days):
        return None
    import cftime
    import xarray as xr

    return xr.CFTimeIndex(
        [
            cftime.Datetime360Day(year, month, day) + datetime.timedelta(seconds=seconds)
            for (year, month, day), seconds in zip(dates, stamps["seconds"], strict=True)
        ]
    )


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
        formats = FORMATS[shape]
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
    scores = {order: _regularity(index) for order, index in readings.items()}
    orders = sorted(readings, key=lambda order: -scores[order])
    # A two-digit year comes first so rarely, dashes apart, that it must win outright.
    if orders[0] != "ymd" and "-" not in column.cells[0]:
        orders = [order for order in orders if order != "ymd"]
    best = readings[orders[0]]
    rivals = [order for order in orders if not readings[order].equals(best)]
    if not rivals:
        return best
    first, second = scores[orders[0]], scores[rivals[0]]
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
    share = min(1.0, float(np.quantile(steps, 0.1, method="lower") * len(steps) / steps.sum()))
    if months.all() and len(set(index.day)) > 1 and not index.is_month_end.all():
        share *= 0.9
    # 01/03/21, 02/03/21, ... is also every 21 March from 2001, but nobody samples like that.
    odd_anniversary = np.median(months) >= 11 and not (index[0].day == 1 or index[0].is_month_end)
    return 0.4 * share if odd_anniversary else share
