"""Refuse times that are no regular series, naming the first offenders."""

from __future__ import annotations

import numpy as np

from tvar_jax._support import InputError, listing, pd
from tvar_jax._time.calendars import Calendar, Days
from tvar_jax._time.clock import show
from tvar_jax._time.spacing import Spacing

# Absent times take memory like any other, so a timeline may be only this many times its rows.
_LONGEST = 20
_STRAYS = 3
_RESAMPLE = (
    "Correct them, or take the rows as even steps: read the file with time='none' (--time none). "
    "In Python, resample(...).mean() puts the data on a regular step."
)


def every(size: float, unit: str) -> str:
    """A step in words, such as "every day"."""
    if unit == "steps":
        return f"in steps of {size:g}"
    return f"every {unit.removesuffix('s')}" if size == 1 else f"every {size:g} {unit}"


def refuse_repeats(index: pd.Index, repeated: np.ndarray) -> None:
    """Refuse the labels that `repeated` marks."""
    if not repeated.any():
        return
    twice = index[repeated].unique()
    offenders = listing([show(label) for label in twice])
    cause = "If each row is one series at one time, make each series a column."
    if index.dtype.kind == "i" and index.name is None:
        cause = "In Python, if the index is only row numbers, use reset_index(drop=True)."
    elif isinstance(index, pd.DatetimeIndex) and index.tz is None and (twice.hour < 4).all():
        zone = "If the clocks went back then, give their zone with timezone= (--timezone)."
        cause = cause if index.is_normalized else zone
    raise InputError(
        f"Some times are repeated: {offenders}. Read the file with duplicates='mean' (--duplicates "
        "mean), 'first' or 'last'; with time='none' (--time none) if its times mean nothing; or "
        f"with trial_axis= (--trial-axis) if it holds several trials. {cause} In Python, "
        "groupby(level=0).mean() also averages the repeats."
    )


def refuse_other_days(index: pd.Index, calendar: Calendar) -> None:
    """Refuse new times on days that a fit's calendar does not have."""
    if isinstance(calendar, Days) and not (held := calendar.holds(index)).all():
        offenders = [show(label) for label in index[~held]]
        raise InputError(
            f"The new data has days that the fit's calendar leaves out: {listing(offenders)}. "
            "Drop them."
        )


def refuse_irregular(labels: pd.Index, spacing: Spacing, pace: str) -> None:
    """Refuse sorted labels that are off the grid; `pace` says whose step that is, and how long."""
    if spacing.regular:
        return
    faulty = np.flatnonzero(spacing.uneven if spacing.uneven.any() else spacing.strides != 1)
    offenders = [f"{show(labels[at + 1])} follows {show(labels[at])}" for at in faulty[:3]]
    raise InputError(
        f"The times are irregular: {pace}, but {len(faulty)} of "
        f"{len(spacing.strides)} intervals do not fit that ({'; '.join(offenders)}). {_RESAMPLE}"
    )


def refuse_strays(labels: pd.Index, spacing: Spacing, pace: str) -> None:
    """Refuse a timeline that is nearly all holes, or that a few far-off times more than double."""
    if not spacing.absent:
        return
    widest = int(spacing.strides.argmax())
    total, hole = spacing.absent + len(labels), spacing.strides[widest] - 1
    cut_off = min(widest + 1, len(labels) - widest - 1)
    stray = cut_off <= _STRAYS and len(labels) > 4 * _STRAYS and hole > total / 2
    if stray or total > _LONGEST * len(labels):
        raise InputError(
            f"Though {pace}, its times jump from {show(labels[widest])} to "
            f"{show(labels[widest + 1])}, so that {spacing.absent:,.0f} of {total:,.0f} would be "
            "absent. Correct a mistyped time, or fit the stretches separately."
        )
