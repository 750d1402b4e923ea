"""Dates written as numbers, such as 20240131, or 2024.01 for a month."""

from __future__ import annotations

import numpy as np

from tvar_jax._support import pd

_SPELLINGS = {
    6: "%Y%m",
    7: "%Y%j",
    8: "%Y%m%d",
    10: "%Y%m%d%H",
    12: "%Y%m%d%H%M",
    14: "%Y%m%d%H%M%S",
}
_WEEKS = "%G%V"
_YEARS = (1500, 2500)


def _read(texts: np.ndarray, spelling: str) -> pd.DatetimeIndex:
    monday = ("1", "%u") if spelling == _WEEKS else ("", "")
    dates = pd.to_datetime(
        np.strings.add(texts, monday[0]), format=spelling + monday[1], errors="coerce"
    )
    # pandas would also take 2024131 for a date, so the dates must spell the numbers again.
    some = slice(None, None, len(texts) // 500 + 1)
    exact = dates.hasnans or (dates[some].strftime(spelling) == texts[some]).all()
    return dates if exact else dates.where(np.zeros(len(dates), bool))


def from_dotted_months(numbers: np.ndarray, sure: bool = False) -> pd.DatetimeIndex | None:
    """Numbers such as 2024.01 as months, or None. Within one year they count only if `sure`."""
    months = numbers % 1 * 100
    if not (sure or np.ptp(numbers) > 1) or not np.allclose(months, months.round().clip(1, 12)):
        return None
    in_years = _YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1]
    return from_digits((numbers * 100).round().astype(np.int64)) if in_years else None


def from_digits(
    numbers: np.ndarray, sure: bool = False, weekly: bool = False
) -> pd.DatetimeIndex | None:
    """Whole `numbers` as dates, with NaT for any that is none; or None if they have no such form.

    Within one year, weeks and days of the year could be a counter, and count only if one is `sure`
    that they are dates. Six digits are months if they can be, unless they are known to be `weekly`.
    """
    low, high = str(numbers.min()), str(numbers.max())
    if len(low) != len(high) or len(low) not in _SPELLINGS:
        return None
    if not _YEARS[0] <= int(low[:4]) <= int(high[:4]) <= _YEARS[1]:
        return None
    spellings = [_SPELLINGS[len(low)]] * (not weekly or len(low) != 6) + [_WEEKS] * (len(low) == 6)
    if low[:4] == high[:4] and not sure:
        spellings = [each for each in spellings if each not in (_WEEKS, _SPELLINGS[7])]
    readings = [_read(numbers.astype(str), spelling) for spelling in spellings]
    return min(readings, key=lambda dates: dates.isna().sum(), default=None)
