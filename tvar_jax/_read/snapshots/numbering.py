"""The time of each snapshot: as its file states it, or else from the number in its name."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._read.base import Request, option
from tvar_jax._support import InputError, naming, pd, xr
from tvar_jax._time import regularise, show

_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)"
    r"(?:[-_.]?(\d\d)(?:[-_T ]?(\d\d)[-_:h]?(\d\d)?[-_:]?(\d\d)?)?)?(?!\d)"
)
_DECIMAL = re.compile(r"(?:(?<=[_=])-)?\d+(?:\.\d+)?(?:[eE][-+]\d+)?")
_SPELT_POINT = re.compile(r"((?<![a-z])t(?:ime)?_?\d+)p(?=\d)", re.IGNORECASE)  # as in t0p05


def _columns(pattern: re.Pattern[str], names: Sequence[str]) -> list[tuple[str, ...]]:
    """The numbers at each place in the names, the last first."""
    found = [pattern.findall(name) for name in names]
    return list(zip(*found, strict=True))[::-1] if len(set(map(len, found))) == 1 else []


def _is_count(numbers: tuple[str, ...], name: str) -> bool:
    """Whether what looks like a fraction counts the files, as in ParaView's velocity0.7.csv."""
    wholes, parts = zip(*(number.partition(".")[::2] for number in numbers), strict=True)
    attached = re.search(rf"(?i)(?<![^a-z]t)(?<!time)(?<=[a-z]){re.escape(numbers[0])}", name)
    unpadded = all(re.fullmatch(r"0|[1-9]\d*", part) for part in parts)
    counted = unpadded and 1 in np.diff(sorted(map(int, parts)))
    return bool(attached and counted and len(set(wholes)) == 1)


def _readings(names: Sequence[str]) -> Iterator[pd.Index]:
    """Each way to read the part in which the names differ: as a date, a decimal or a count."""
    dates = [_DATE.findall(name) for name in names]
    if all(dates):
        parts = [[int(part or k < 3) for k, part in enumerate(found[-1])] for found in dates]
        table = pd.DataFrame(parts, columns=["year", "month", "day", "hour", "minute", "second"])
        yield pd.DatetimeIndex(pd.to_datetime(table, errors="coerce"))
    names = [_SPELT_POINT.sub(r"\1.", name) for name in names]
    for column in _columns(_DECIMAL, names):
        if not all(map(str.isdigit, column)) and not _is_count(column, names[0]):
            yield pd.Index([float(number) for number in column])
    for column in _columns(re.compile(r"\d+"), names):
        yield pd.Index([int(number) for number in column])


def _absent(times: pd.Index) -> pd.Index | None:
    """The holes in a regular series of times, or None if they are no such series."""
    if times.hasnans or not times.is_unique:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            timeline, positions = regularise(times.rename("time"))
    except InputError:
        return None
    return timeline.labels.delete(positions)


def times_of(paths: Sequence[Path], stated: Sequence[Any], request: Request) -> xr.Variable:
    """A distinct time for each snapshot, which came from that path and has that `stated` time.

    An attribute says where they were found.
    """
    own = None if any(time is None for time in stated) else pd.Index(stated)
    untimed = request.time == ("none",)
    if own is not None and own.is_unique and not untimed:
        candidates = [own]
    else:
        candidates = [times for times in _readings([*map(str, paths)]) if times.is_unique]
    holes = {k: absent for k, c in enumerate(candidates) if (absent := _absent(c)) is not None}
    best = min(holes, key=lambda k: len(holes[k]), default=0)
    times = candidates[best] if candidates else pd.RangeIndex(len(paths))
    if untimed or not (holes or times is own):
        if candidates and not untimed:
            request.notes.append(
                f"The numbers in the names of the files, from {paths[0].name}, do not run evenly, "
                f"but they were taken as even steps. Set {option('time', 'none')} to confirm."
            )
        places = np.argsort(np.argsort(times))
        return xr.Variable("time", places, {"times_from": "the order of the snapshots"})
    if len(absent := holes.get(best, ())):
        before = paths[int(np.flatnonzero(times == times[times < absent[0]].max())[0])]
        request.notes.append(
            f"There is no file for the time{'s' * (len(absent) > 1)} {naming(map(show, absent))}, "
            f"after {before.name}, which leaves a gap. To close it up, set "
            f"{option('time', 'none')}."
        )
    source = "within the files" if times is own else "the names of the files"
    return xr.Variable("time", times, {"times_from": source})
