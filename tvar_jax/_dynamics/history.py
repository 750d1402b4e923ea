"""A fitted record through time: its change points, and the oscillations of each part of it."""

import functools
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from tvar_jax._dynamics.changes import record_of
from tvar_jax._dynamics.choice import kind_of
from tvar_jax._dynamics.glide import followed
from tvar_jax._dynamics.operators import Operators
from tvar_jax._dynamics.oscillations import find
from tvar_jax._dynamics.poles import Pole
from tvar_jax._dynamics.trials import Trials, find_in_trials, record_of_trials
from tvar_jax._regimes import Record, TrialsRecord
from tvar_jax.core import Switching

_MOST_REGIMES = 8
_ALIKE = 0.9  # the cosine between the patterns of one oscillation in two regimes
_DRIFT = 0.5  # how far the operator may move within a window, over its spread in the record
_LEAST_WINDOW = 48
_FEWEST_CYCLES = 3  # in a window, for it to have a say on an oscillation
_ABSENT = 0.01  # of an oscillation's mean power
_KEPT_WINDOWS = 16
_DETAIL = 200  # the parts of the record that a course tells apart, at most


class Listing(NamedTuple):
    """Oscillations with amplitudes at all T times, and the times that they were measured on."""

    poles: list[Pole]
    window: slice


class History:
    """Answers questions about the fitted times, and keeps the answers that took work."""

    def __init__(self, model: Operators, record: Any = None) -> None:
        """The `record` is given for a trial, whose steady cycles are those of all the trials."""
        self._record = record
        self.model, self.T = model, len(model.observed)
        self._found: dict[tuple[int, int], list[Pole]] = {}

    @property
    def record(self) -> Record | TrialsRecord:
        """The record in which changes are sought."""
        if self._record is None:
            cycles = self.between(0, self.T)
            self._record = record_of(self.model.amplitudes, self.model.observed, cycles)
        return self._record

    @functools.cached_property
    def changes(self) -> np.ndarray:
        """The first time of each new regime."""
        return self.record.edges()[1:-1]

    def between(self, start: int, stop: int) -> list[Pole]:
        """The oscillations of those times, with no amplitude at the others."""
        if (start, stop) not in self._found:
            if len(self._found) > _KEPT_WINDOWS:
                self._found.pop(list(self._found)[1], None)
            Y, observed = self.model.amplitudes, self.model.observed
            self._found[start, stop] = [
                pole._replace(amplitude=np.pad(pole.amplitude, (start, self.T - stop)))
                for pole in find(Y[start:stop], observed[start:stop])
            ]
        return self._found[start, stop]

    @functools.cached_property
    def whole(self) -> Listing:
        """The oscillations of the record, or of its regimes if those leave far less unexplained."""
        poles = self.between(0, self.T)
        if isinstance(self.model.dynamics, Switching) and 0 < len(self.changes) < _MOST_REGIMES:
            parts = [self.between(*ends) for ends in pairwise(self._edges())]
            apart = [pole for part in parts for pole in part]
            if self._left(apart) < self._left(poles) / 2:
                poles = _joined(parts)
        return Listing(sorted(poles, key=lambda pole: -pole.power), slice(0, self.T))

    def at(self, time: int) -> Listing:
        """The oscillations of the regime of that time, or of the times around it in a drift."""
        start, stop = self._window(time)
        poles = self.between(start, stop)
        if not isinstance(self.model.dynamics, Switching) and stop - start < self.T:
            Y, observed = self.model.amplitudes, self.model.observed
            rest, times = (
                Y - sum(p.signal for p in poles),
                start + observed[start:stop].nonzero()[0],
            )
            poles = [followed(pole, rest + pole.signal, times, time) for pole in poles]
        # What is too slow for the window is taken from the whole record.
        slowest = 2 * np.pi * _FEWEST_CYCLES / (stop - start)
        seen = [pole.exponent.imag for pole in poles]
        poles = poles + [
            pole
            for pole in (self.whole.poles if stop - start < self.T else [])
            if pole.exponent.imag < slowest
            and all(abs(pole.exponent.imag - other) > slowest / _FEWEST_CYCLES for other in seen)
        ]
        window = slice(start, stop)
        present = [pole for pole in poles if _is_present(pole, time, window)]
        return Listing(sorted(present, key=lambda pole: -pole.during(window).power), window)

    def part(self, number: int) -> "History | None":
        """The history of one recording, or None if it is too short for a step."""
        return self

    def _edges(self) -> list[int]:
        return [0, *map(int, self.changes), self.T]

    def _left(self, poles: list[Pole]) -> float:
        """What the oscillations leave of the variance within the regimes."""
        left = self.model.amplitudes - sum(pole.signal for pole in poles)
        return sum(len(part) * part.var(axis=0).sum() for part in np.split(left, self.changes))

    def _window(self, time: int) -> tuple[int, int]:
        """The times around this one in its regime, over which the operator stays much the same."""
        after = int(np.searchsorted(self.changes, time, side="right"))
        first, last = self._edges()[after : after + 2]
        if isinstance(self.model.dynamics, Switching):
            return first, last
        X = np.pad(np.asarray(self.model.params.X, float), ((self.model.order, 0), (0, 0)), "edge")
        spread = np.sqrt(X.var(axis=0).sum())
        allowed = max(_DRIFT * spread, 1e-3 * np.abs(X).max())
        far = np.flatnonzero(np.linalg.norm(X - X[time], axis=1) > allowed)
        start, stop = far[far < time].max(initial=-1) + 1, far[far > time].min(initial=self.T)
        # A window that a change cuts short keeps its length, by reaching further into the regime.
        length = max(stop - start, _LEAST_WINDOW)
        start = max(min(start - (length - (stop - start)) // 2, last - length), first)
        stop = min(start + length, last)
        return int(start), int(stop)


class TrialsHistory(History):
    """The same for separate recordings, which are laid end to end."""

    def __init__(self, model: Operators, trials: Trials) -> None:
        cycles = find_in_trials(model.amplitudes, model.observed, trials)
        super().__init__(model, record_of_trials(model.amplitudes, model.observed, cycles, trials))
        self._found[0, self.T], self.trials = cycles, trials

    @functools.cached_property
    def whole(self) -> Listing:
        """The oscillations that the trials share."""
        return Listing(self.between(0, self.T), slice(0, self.T))

    def part(self, number: int) -> History | None:
        """The history of one trial, or None if it is too short for a step."""
        model = self.model.during(self.trials.spans[number])
        return None if model is None else History(model, record=self._record.part(number))

    def at(self, time: int) -> Listing:
        """Those of that time in its own trial, or of all the trials if the system is constant."""
        number = int(np.searchsorted(self.trials.edges, time, side="right")) - 1
        span, dynamics, own = self.trials.spans[number], self.model.dynamics, self.part(number)
        if own is None or kind_of(dynamics) == "is constant":
            return Listing(self.whole.poles, span)
        (poles, window), rest = own.at(time - span.start), (span.start, self.T - span.stop)
        poles = [pole._replace(amplitude=np.pad(pole.amplitude, rest)) for pole in poles]
        return Listing(poles, slice(span.start + window.start, span.start + window.stop))

    def _edges(self) -> list[int]:
        return [0, self.T]


def history_of(model: Operators, trials: Trials) -> History:
    """The history of one recording, or of these `trials`."""
    return TrialsHistory(model, trials) if trials.separate else History(model)


def _joined(parts: list[list[Pole]]) -> list[Pole]:
    """The oscillations of several regimes, each once however many of them it lasts through."""
    found: list[Pole] = []
    for part in parts:
        earlier = len(found)
        for pole in part:
            same = next((j for j in range(earlier) if _is_same(found[j], pole)), None)
            if same is None:
                found.append(pole)
                continue
            old, weights = found[same], (np.array([found[same].errors, pole.errors]) + 1e-100) ** -2
            parts_of = np.array([[each.exponent.real, each.exponent.imag] for each in (old, pole)])
            exponent = complex(*np.average(parts_of, axis=0, weights=weights))
            along = np.vdot(old.pattern, pole.pattern) / np.vdot(old.pattern, old.pattern)
            amplitude = old.amplitude + along * pole.amplitude
            found[same] = Pole(exponent, weights.sum(axis=0) ** -0.5, old.pattern, amplitude)
    return found


def _is_same(one: Pole, other: Pole) -> bool:
    lengths = np.linalg.norm(one.pattern) * np.linalg.norm(other.pattern)
    allowed = 3 * np.hypot(one.errors[1], other.errors[1]) + 1e-3 * one.exponent.imag
    return bool(
        abs(one.exponent.imag - other.exponent.imag) < allowed
        and abs(np.vdot(one.pattern, other.pattern)) > _ALIKE * lengths
    )


def course(pole: Pole) -> tuple[np.ndarray, np.ndarray]:
    """The power |a_t|² and the frequency at each time (T,), smoothed over a period or more."""
    a = pole.amplitude
    width, turns = max(np.pi / pole.exponent.imag, len(a) / _DETAIL), a[1:] * a[:-1].conj()
    power = _smooth(np.abs(a) ** 2, width)
    return power, np.abs(np.angle(_smooth(np.append(turns[:1], turns), width)))


def _smooth(values: np.ndarray, width: float) -> np.ndarray:
    return scipy.ndimage.gaussian_filter1d(values, width, mode="mirror")


def _is_present(pole: Pole, time: int, window: slice) -> bool:
    """Whether the oscillation has not died out, or yet to begin, within a period of this time."""
    reach = int(min(2 * np.pi / pole.exponent.imag + 1 / (abs(pole.exponent.real) + 0.05), 1e9))
    near = pole.amplitude[max(time - reach, window.start) : min(time + reach + 1, window.stop)]
    return bool(np.mean(np.abs(near) ** 2) > _ABSENT * np.mean(np.abs(pole.amplitude[window]) ** 2))
