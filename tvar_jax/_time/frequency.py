"""The calendar of an index that carries a pandas frequency, such as business hours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvar_jax._support import pd
from tvar_jax._time import clock

_UNITS = {
    "BusinessHour": "business hours",
    "BusinessDay": "business days",
    "BusinessMonthBegin": "months",
    "BusinessMonthEnd": "months",
    "OfMonth": "months",
}


@dataclass(frozen=True)
class Frequency:
    """The steps of a pandas offset, counted from the stamp `origin`."""

    offset: str  # the name of its class
    options: dict[str, Any]  # its arguments
    origin: int

    @classmethod
    def of(cls, index: pd.DatetimeIndex) -> Frequency:
        """The frequency that this index carries."""
        offset = index.freq
        options = {"n": offset.n, "normalize": offset.normalize, **offset.kwds}
        if (days := options.pop("calendar", None)) is not None:
            options |= {"weekmask": days.weekmask.tolist(), "holidays": list(days.holidays)}
        return cls(type(offset).__name__, options, int(clock.to_counts(index[:1])[0]))

    def _range(self, like: pd.Index, backwards: bool = False, **extent: Any) -> np.ndarray:
        """The stamps from the origin on, as counts."""
        kind = getattr(pd.offsets, self.offset)
        if not issubclass(kind, pd.offsets.BaseOffset):
            raise TypeError(f"{self.offset} is no frequency")
        origin, offset = clock.from_counts(np.array([self.origin]), like)[0], kind(**self.options)
        extent["end" if backwards else "start"] = origin
        return clock.to_counts(pd.date_range(freq=offset, **extent).as_unit(like.unit))

    def coordinates(self, index: pd.Index) -> np.ndarray:
        """The steps since the origin, with a half for a stamp between two."""
        earlier = self._range(index, backwards=True, start=index.min())
        earlier, counts = earlier[earlier < self.origin], clock.to_counts(index)
        stamps = np.append(earlier, self._range(index, end=index.max()))
        sides = [np.searchsorted(stamps, counts, side) for side in ("left", "right")]
        return (sides[0] + sides[1] - 1) / 2 - len(earlier)

    def labels(self, coordinates: np.ndarray, like: pd.Index) -> pd.Index:
        """The stamps that many steps after the origin."""
        steps = np.rint(coordinates).astype(int)
        earlier = self._range(like, backwards=True, periods=1 - steps.min(initial=0))[:-1]
        stamps = np.append(earlier, self._range(like, periods=steps.max(initial=0) + 1))
        return clock.from_counts(stamps[steps + len(earlier)], like)

    def duration(self, step: float, like: pd.Index) -> tuple[float, str]:
        """A step on this scale as a number and its natural unit."""
        for ending, unit in _UNITS.items():
            if self.offset.endswith(ending):
                return step * self.options["n"], unit
        stamps = self._range(like, periods=max(len(like), 2))
        return step * float(np.diff(stamps).mean()) / clock.per_day(like), "days"
