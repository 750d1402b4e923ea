"""Written times, from a file or from an index, read by one rule for all of them."""

from __future__ import annotations

import datetime
import re

import numpy as np

from tvar_jax._support import cftime, pd, xr
from tvar_jax._time.stamps import FORMATS, split_all

_ORDERS = ("dmy", "mdy", "ymd")


class UnreadTime(ValueError):
    """Why some text could not be read as times. The caller knows where it stands, and says so.

    `fault` is "invalid", "no year", "no zone", or "ambiguous" between the two `orders`.
    """

    def __init__(self, fault: str, rows: np.ndarray, orders: tuple[str, ...] = ()) -> None:
        super().__init__(fault)
        self.fault, self.rows, self.orders = fault, rows, orders


def from_text(
    cells: np.ndarray,
    order: str | None = None,
    zoned: bool = False,
    before: pd.Index | None = None,
    codes: np.ndarray | None = None,
) -> pd.Index:
    """Text (k,) as dates, or as durations where it has times of day only.

    Args:
        cells: the text, as Python objects.
        order: "dmy", "mdy" or "ymd". By default the one that gives a regular series.
        zoned: keep any offsets from UTC, even where the local times are more regular.
        before: dates that lead up to these, maybe none. With them, a slight lead decides the order.
        codes: if the cells are only the distinct ones, which of them each row holds.
    """
    if re.match(r"\d{4}-\d\d-\d\d", cells[0]):
        try:
            index = pd.to_datetime(pd.Index(cells, object), format="ISO8601", cache=False)
            if not index.hasnans:
                return pd.DatetimeIndex(index if codes is None else index[codes])
        except ValueError:
            pass  # Offsets that change, 24:00, or a bad cell: the general route tells which.

    codes, texts = pd.factorize(cells) if codes is None else (codes, cells)
    try:
        index = _distinct(texts, order, zoned, before)
    except UnreadTime as unread:
        unread.rows = unread.rows[codes]
        raise
    return _past_midnight(index[codes]) if index.dtype.kind == "m" else index[codes]


def _distinct(
    texts: np.ndarray, order: str | None, zoned: bool, before: pd.Index | None
) -> pd.Index:
    seasons = [re.fullmatch(r"(\d{4})[-/](\d\d)", text) for text in texts[:200]]
    if len(texts) > 1 and all(s and (int(s[1]) + 1) % 100 == int(s[2]) for s in seasons):
        return pd.Index([int(text[:4]) for text in texts])  # 2003-04, 2004-05, ...
    parts = split_all(texts)
    if None in parts:
        raise UnreadTime("invalid", np.array([stamp is None for stamp in parts]))
    stamps = pd.DataFrame(parts)
    clock = pd.to_timedelta((stamps["seconds"].to_numpy() * 1e6).round().astype("m8[us]"))
    dated = (stamps["shape"] != "").to_numpy()
    if not dated.any():
        return clock
    if not dated.all():
        raise UnreadTime("invalid", ~dated)

    readings = {each: _dates(stamps, each) + clock for each in ([order] if order else _ORDERS)}
    valid = {each: index for each, index in readings.items() if not index.hasnans}
    if not valid and (model := _thirty_day_months(stamps)) is not None:
        return model
    if not valid:
        raise UnreadTime("invalid", min((index.isna() for index in readings.values()), key=sum))
    index = _most_regular(valid, texts[0], before)
    if set(stamps["shape"]) <= {"bn", "nb"} and (np.diff(index.month) == 0).sum() > len(index) / 2:
        raise UnreadTime("no year", dated)
    return _with_offsets(index, stamps["offset"].to_numpy(), zoned)


def _with_offsets(index: pd.DatetimeIndex, offsets: np.ndarray, zoned: bool) -> pd.DatetimeIndex:
    """Local times in UTC, by their `offsets` in seconds, unless they are more regular as given."""
    if np.isnan(offsets).all():
        return index
    if np.isnan(offsets).any():
        raise UnreadTime("no zone", np.isnan(offsets))
    universal = index - pd.to_timedelta(offsets, unit="s")
    # Local midnights are a day apart on the wall clock, but 23 or 25 hours in UTC.
    daily = universal.normalize().is_unique and index.normalize().is_unique
    if not zoned and (daily or _distinct_steps(index) < _distinct_steps(universal)):
        return index
    return universal.tz_localize("UTC")


def _thirty_day_months(stamps: pd.DataFrame) -> pd.Index | None:
    """The times of a climate model whose February has a 29th and a 30th, if these are such."""
    if set(stamps["shape"]) != {"Ynn"}:
        return None
    dates = [tuple(map(int, date.split())) for date in stamps["date"]]
    days = {date[1:] for date in dates}
    if not {(2, 29), (2, 30)} <= days or not all(0 < m <= 12 and 0 < d <= 30 for m, d in days):
        return None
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


def _most_regular(
    readings: dict[str, pd.DatetimeIndex], sample: str, before: pd.Index | None
) -> pd.DatetimeIndex:
    scores = {
        order: _regularity(index if before is None else before.append(index))
        for order, index in readings.items()
    }
    orders = sorted(readings, key=lambda order: -scores[order])
    # A two-digit year comes first so rarely, dashes apart, that it must win outright.
    if orders[0] != "ymd" and "-" not in sample:
        orders = [order for order in orders if order != "ymd"]
    best = readings[orders[0]]
    rivals = [order for order in orders if not readings[order].equals(best)]
    if not rivals:
        return best
    first, second = scores[orders[0]], scores[rivals[0]]
    if first > second and (before is not None or first == 1 or first > max(0.5, 2 * second)):
        return best
    raise UnreadTime("ambiguous", np.ones(len(best), bool), tuple(sorted([orders[0], rivals[0]])))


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
