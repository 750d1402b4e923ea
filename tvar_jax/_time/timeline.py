"""The regular sequence of times that lies behind an index of time labels."""

from __future__ import annotations

import contextlib
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np

from tvar_jax._support import InputError, pd, warn
from tvar_jax._time.calendars import CALENDARS, Calendar, Even
from tvar_jax._time.candidates import candidates
from tvar_jax._time.clock import clock_of, show
from tvar_jax._time.faults import (
    every,
    refuse_irregular,
    refuse_other_days,
    refuse_repeats,
    refuse_strays,
)
from tvar_jax._time.frequency import Frequency
from tvar_jax._time.indexes import as_times
from tvar_jax._time.rounding import unrounded
from tvar_jax._time.spacing import measure

_STEPS_CHECKED = 64


@dataclass(frozen=True, eq=False)
class Timeline:
    """A label for every time, absent ones included, and the rule that continues them.

    Labels that are mere names have no calendar, and stay in the order given.
    """

    labels: pd.Index
    calendar: Calendar | None
    step: float = 1.0

    def duration(self) -> tuple[float, str]:
        """One step, as a number and its natural unit."""
        if self.calendar is None:
            return 1.0, "steps"
        return self.calendar.duration(self.step, self.labels)

    def span(self, start: int, count: int) -> pd.Index:
        """The labels of `count` times from position `start`, which may run past either end."""
        if start >= 0 and start + count <= len(self.labels):
            return self.labels[start : start + count]
        index = self.at(np.arange(start, start + count))
        if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and self.labels.freq:
            with contextlib.suppress(ValueError):
                index = type(index)(index, freq=self.labels.freq)
        return index

    def at(self, positions: np.ndarray) -> pd.Index:
        """The labels at `positions` (k,), which may lie past either end."""
        last = len(self.labels) - 1
        outside = (positions < 0) | (positions > last)
        if not outside.any():
            return self.labels[positions]
        beyond = positions[outside] - last
        if self.calendar is None:
            known = self.labels.to_flat_index().astype(object)
            further = pd.Index([f"{steps:+d}" for steps in beyond], dtype=object)
        else:
            known = self.labels
            recent = self.calendar.coordinates(known)[-25:]
            # The last stamp's own jitter is not passed on to all that follow.
            ends = _advance(recent, np.arange(len(recent))[::-1], self.step)
            end = np.sort(ends)[len(ends) // 2]
            further = self.calendar.labels(_advance(end, beyond, self.step), known)
            if (beyond > 0).all() and further.min() < known[0]:
                raise InputError(
                    f"The times after {show(known[-1])} run past what their type, {known.dtype}, "
                    "can hold. Ask for fewer steps, or fit on times.as_unit('s')."
                )
        source = np.where(outside, last + np.cumsum(outside), positions)
        return _join(known, further)[source]

    def find(self, label: Any) -> int | None:
        """The position of a label, or of the nearest one; None if it lies outside them.

        A longer span, such as a month among days, stands for its first time.
        """
        labels = self.labels
        errors = (KeyError, TypeError, ValueError, IndexError, pd.errors.InvalidIndexError)
        with contextlib.suppress(*errors):
            return int(np.ravel(np.arange(len(labels))[labels.get_loc(label)])[0])
        with contextlib.suppress(*errors):
            if isinstance(labels, pd.DatetimeIndex) and not isinstance(label, Real):
                label = pd.Timestamp(label)
                label = label if label.tz else label.tz_localize(labels.tz)
            if labels[0] <= label <= labels[-1]:
                return int(labels.get_indexer([label], method="nearest")[0])
        return None

    def offset(self, other: Timeline) -> int | None:
        """The position here of the other's first time, or None if labels cannot tell."""
        if self.calendar is None or other.calendar != self.calendar:
            return None
        theirs = _comparable(other.labels, self.labels)
        if theirs is None or (_is_row_numbers(self.labels) and _is_row_numbers(other.labels)):
            return None
        ours, first = self.calendar.coordinates(self.labels), self.calendar.coordinates(theirs)[0]
        nearest = int(np.abs(ours - first).argmin())
        steps = float(first - ours[nearest]) / self.step
        if abs(steps - round(steps)) > 0.25:
            raise InputError(
                f"The new data starts at {show(other.labels[0])}, between the times of the fit, "
                f"which run {every(*self.duration())} through "
                f"{show(self.labels[nearest])}. Put it on the same times."
            )
        return nearest + round(steps)

    @property
    def is_measured(self) -> bool:
        """Whether the labels are times, and neither mere names nor the numbers of the rows."""
        counted = self.labels.name is None and self.labels.dtype.kind == "i"
        return self.calendar is not None and not counted

    def start_of(self, other: Timeline) -> int | None:
        """`offset`, also where the labels of both are mere names and have some in common."""
        if self.calendar or other.calendar or other.labels.nlevels != self.labels.nlevels:
            return self.offset(other)
        places = self.labels.get_indexer(other.labels)
        if not len(shared := np.flatnonzero(places >= 0)):
            return None
        first = int(places[shared[0]] - shared[0])
        due = first + np.arange(len(places))
        wrong = np.where((due >= 0) & (due < len(self.labels)), places != due, places >= 0)
        if wrong.any():
            raise InputError(
                f"The time {show(other.labels[wrong.argmax()])} is not in its place among those of "
                "the data. Times that are mere names must come in the same order."
            )
        return first

    def continued(self, other: Timeline | None, first: int, count: int) -> Timeline:
        """This with `count` times, and the labels of an `other` that lies from position `first`."""
        own = len(self.labels)
        labels = self.span(0, count)
        if other and count > own:
            named = not self.calendar and not other.calendar
            dated = not named and self.offset(other) is not None
            theirs = _comparable(other.labels, self.labels) if dated else other.labels
            start = max(own, first)
            if (
                (named or dated)
                and theirs is not None
                and not theirs[start - first :].equals(labels[start:])
            ):
                labels = _join(self.span(0, start), theirs[start - first :])
        return Timeline(labels, self.calendar, self.step)

    def state(self) -> dict[str, Any]:
        """What a saved fit holds of this timeline."""
        names = {kind: name for name, kind in CALENDARS.items()}
        rule = self.calendar and {"name": names[type(self.calendar)], **asdict(self.calendar)}
        return {"labels": self.labels, "calendar": rule, "step": self.step}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Timeline:
        """The inverse of `state`."""
        rule = dict(state["calendar"] or {})
        calendar = CALENDARS[rule.pop("name")](**rule) if rule else None
        return cls(state["labels"], calendar, state["step"])


def regularise(index: pd.Index, known: Timeline | None = None) -> tuple[Timeline, np.ndarray]:
    """The timeline behind `index` (k,), and the position (k,) of each of its labels on it.

    With `known`, labels of the same sort must follow that timeline's calendar and step.
    """
    index = as_times(index.copy(), None if known is None else known.labels)
    if clock_of(index) == "name":
        refuse_repeats(index, index.duplicated())
        return Timeline(index, None), np.arange(len(index))
    try:
        timeline, positions = _regularise(index, known)
    except InputError:
        if (even := unrounded(index)) is None:
            raise
        return _regularise(even, known)
    # A step of 1.4 units of the stamps looks like one of a unit, with times absent.
    holed = len(timeline.labels) > len(index) and index.dtype.kind in "fMm"
    even = unrounded(index, slips=False) if holed else None
    return (timeline, positions) if even is None else _regularise(even, known)


def _regularise(index: pd.Index, known: Timeline | None) -> tuple[Timeline, np.ndarray]:
    ours = None if known is None else _comparable(index, known.labels)
    if known is not None and known.calendar is not None and ours is not None:
        refuse_other_days(ours, known.calendar)
        return _on_calendar(ours, known.calendar, known.step)
    calendar = _best_calendar(index)
    if _has_own_rule(index, calendar):
        return Timeline(index, Frequency.of(index)), np.arange(len(index))
    return _on_calendar(index, calendar, None)


def _has_own_rule(index: pd.Index, calendar: Calendar) -> bool:
    """Whether the index carries a frequency that this calendar would not follow."""
    offset = index.freq if isinstance(index, pd.DatetimeIndex) else None
    if offset is None or offset.n < 1 or isinstance(offset, pd.offsets.Tick):
        return False
    spacing = measure(calendar.coordinates(index))
    if offset.kwds.get("holidays") or not spacing.regular or spacing.absent:
        return True
    try:
        following = pd.date_range(index[-1], periods=_STEPS_CHECKED, freq=offset)
        further = np.arange(len(following)) + len(index) - 1
        return not Timeline(index, calendar, spacing.step).at(further).equals(following)
    except (ValueError, OverflowError):
        return False  # They run past what the type can hold, which a forecast will say.


def _on_calendar(
    index: pd.Index, calendar: Calendar, step: float | None
) -> tuple[Timeline, np.ndarray]:
    """The timeline and the positions of `regularise`, with that step or else the usual one."""
    coordinates = calendar.coordinates(index)
    order = np.argsort(coordinates, kind="stable")
    ordered = index if (np.diff(order) == 1).all() else index[order]
    spacing = measure(coordinates[order], step)
    timeline = Timeline(ordered, calendar, spacing.step)
    refuse_repeats(ordered, np.append(False, np.diff(coordinates[order]) == 0))
    pace = f"the {'data' if step is None else 'fit'} runs {every(*timeline.duration())}"
    refuse_irregular(ordered, spacing, pace)
    refuse_strays(ordered, spacing, pace)
    if ordered is not index and index.name is None and _is_row_numbers(ordered):
        warn(
            "The rows were sorted by their index, which looks like row numbers out of order. If "
            "the rows were in order of time already, read them with time='none' (--time none). In "
            "Python, data.reset_index(drop=True) does the same."
        )
    places = np.append(0, np.cumsum(spacing.strides)).astype(np.int64)
    if spacing.absent:
        before = np.searchsorted(places, np.arange(places[-1] + 1), side="right") - 1
        steps = np.arange(len(before)) - places[before]
        absent = _advance(coordinates[order][before[steps > 0]], steps[steps > 0], spacing.step)
        source = np.where(steps > 0, len(index) - 1 + np.cumsum(steps > 0), before)
        whole = _join(ordered, calendar.labels(absent, ordered))[source]
        timeline = Timeline(whole, calendar, spacing.step)
    return timeline, places[np.argsort(order)]


def _best_calendar(index: pd.Index) -> Calendar:
    """The calendar with the fewest faults, then the fewest absent times, then the least jitter."""
    if (index == index[0]).all():
        return Even()
    scores: dict[Calendar, tuple[float, ...]] = {}
    for calendar in candidates(index):
        spacing = measure(np.sort(calendar.coordinates(index)))
        faults = int(spacing.uneven.sum()) + spacing.sparse
        scores[calendar] = (faults, spacing.absent, round(spacing.jitter, 6))
        if not any(scores[calendar]):
            break
    return min(scores, key=scores.__getitem__)


def _advance(start: Any, steps: np.ndarray, step: float) -> np.ndarray:
    """Coordinates some steps on: whole if `start` is, and otherwise free of rounding dust."""
    if start.dtype.kind == "i":
        return start + np.rint(steps * step).astype(np.int64)
    return np.round(start + steps * step, 9 - int(np.floor(np.log10(step))))


def _join(known: pd.Index, further: pd.Index) -> pd.Index:
    if clock_of(known) == "cftime":
        return type(known)(np.concatenate([known, further]), name=known.name)
    return known.append(further).rename(known.name)


def _is_row_numbers(index: pd.Index) -> bool:
    unnamed = index.name is None and index.dtype.kind == "i"
    return unnamed and index.equals(pd.RangeIndex(len(index)))


def _comparable(index: pd.Index, like: pd.Index) -> pd.Index | None:
    """`index` in the unit and zone of `like`, or None if it is another sort of label."""
    clock = clock_of(index)
    if clock != clock_of(like):
        return None
    if _convention(index) != _convention(like):
        raise InputError(
            f"The new times have {_convention(index)}, but those of the fit have "
            f"{_convention(like)}. Convert the new times to match."
        )
    if clock == "date" and like.tz is not None:
        index = index.tz_convert(like.tz)
    if clock == "number" and like.dtype.kind == "f" and index.dtype.kind != "f":
        return index.astype(like.dtype)
    return index.as_unit(like.unit) if clock in ("date", "duration") else index


def _convention(index: pd.Index) -> str:
    clock = clock_of(index)
    if clock == "date":
        return "no time zone" if index.tz is None else "a time zone"
    if clock == "cftime":
        return f"the {index[0].calendar} calendar"
    return f"the frequency {index.freqstr}" if clock == "period" else ""
