"""Which of a model's refined poles to list, for one time or for the whole record."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from tvar_jax._dynamics.refining import refined
from tvar_jax.core import Model
from tvar_jax.core._line import Line
from tvar_jax.core._oscillations import outside
from tvar_jax.core._refinement import Lines, places
from tvar_jax.core._stretches import Span, stretch_starts

_FEW_STRETCHES = 8  # Beyond, a program for their own length is worth compiling.
_KEPT_STRETCHES = 16
_ALIKE = 0.9  # the cosine between the patterns of one oscillation in two stretches
_FEWEST_CYCLES = 3  # in a stretch, for it to have a say on an oscillation


class Piece(NamedTuple):
    """An oscillation in one stretch of n times. Its part of the amplitudes is 2 Re(z pattern)."""

    span: slice
    line: Line
    z: np.ndarray  # (n,), complex
    present: np.ndarray  # (n,), bool
    energy: float  # the sum of that part's squares

    def track(self) -> tuple[np.ndarray, np.ndarray]:
        """The growth and the frequency (2, n) at each time, and their errors (2, n)."""
        (knots, errors), s, n = self.line.glide, self.line.exponent, len(self.z)
        both = knots + np.array([[s.real], [s.imag]]), np.maximum(errors, self.line.errors[:, None])
        at = np.linspace(0, n - 1, knots.shape[1])
        values = np.array([np.interp(np.arange(n), at, row) for row in np.vstack(both)])
        return values[:2], values[2:]


class Pole(NamedTuple):
    """A listed oscillation, with a piece for each stretch that it lasts through."""

    pieces: list[Piece]
    values: np.ndarray  # (2,), its growth and frequency
    errors: np.ndarray  # (2,), of those
    share: float  # of the variance

    @property
    def pattern(self) -> np.ndarray:
        """(R,), complex: that of its first piece."""
        return self.pieces[0].line.pattern

    def amplitude(self, T: int) -> np.ndarray:
        """z (T,) along that pattern, and zero outside its stretches."""
        z = np.zeros(T, complex)
        for piece in self.pieces:
            z[piece.span] = np.vdot(self.pattern, piece.line.pattern) * piece.z
        return z

    def signal(self, T: int) -> np.ndarray:
        """Its part (T, R) of the amplitudes."""
        part = np.zeros((T, len(self.pattern)))
        for piece in self.pieces:
            part[piece.span] = 2 * np.outer(piece.z, piece.line.pattern).real
        return part


def _alone(piece: Piece, total: float, time: int | None = None) -> Pole:
    """The pole of one ``piece``, on average or at that ``time``, out of a ``total`` energy."""
    s, (values, errors) = piece.line.exponent, piece.track()
    if time is None:
        return Pole(
            [piece], np.array([s.real, s.imag]), np.median(errors, axis=1), piece.energy / total
        )
    at = time - piece.span.start
    return Pole([piece], values[:, at], errors[:, at], piece.energy / total)


def _is_same(one: Pole, other: Pole) -> bool:
    allowed = 3 * np.hypot(one.errors[1], other.errors[1]) + 1e-3 * one.values[1]
    alike = abs(np.vdot(one.pattern, other.pattern)) > _ALIKE
    return bool(alike and abs(one.values[1] - other.values[1]) < allowed)


def _joined(poles: list[Pole]) -> list[Pole]:
    """Those of several stretches, each once however many of them it lasts through."""
    found: list[Pole] = []
    for pole in poles:
        apart = (j for j, old in enumerate(found) if old.pieces[-1].span != pole.pieces[0].span)
        if (same := next((j for j in apart if _is_same(found[j], pole)), None)) is None:
            found.append(pole)
            continue
        old = found[same]
        weights = (np.array([old.errors, pole.errors]) + 1e-100) ** -2
        values = np.average([old.values, pole.values], axis=0, weights=weights)
        errors = weights.sum(axis=0) ** -0.5
        found[same] = Pole(old.pieces + pole.pieces, values, errors, old.share + pole.share)
    return found


def _strongest_first(poles: list[Pole]) -> list[Pole]:
    return sorted(poles, key=lambda pole: -pole.share)


def pieces_of(found: Lines, span: Span) -> list[Piece]:
    """The oscillations that were ``found`` in a ``span``."""
    where, energies = slice(span.start, sum(span)), found.shares * found.variance * span.length
    return [
        Piece(
            where,
            jax.tree.map(lambda leaf, j=j: leaf[j], found.lines),
            found.z[j].copy(),
            found.present[j].copy(),
            energies[j],
        )
        for j in np.flatnonzero(energies > 0)
    ]


def squares(model: Model, span: Span) -> float:
    """The sum of squares of those times about their mean, over all the series."""
    values = np.asarray(model.amplitudes.values[span.start : sum(span)], float)
    return float(span.length * (values.var(axis=0).sum() + outside(model)))


def _in_brief(poles: list[Pole]) -> np.ndarray:
    return np.reshape([(pole.values[1], pole.share) for pole in poles], (-1, 2))


def strongest(pieces: list[Piece], total: float) -> np.ndarray:
    """The frequency of each oscillation among them, and its share of a ``total`` (k, 2)."""
    return _in_brief(_strongest_first(_joined([_alone(piece, total) for piece in pieces])))


class Listing:
    """The oscillations of a model of NumPy arrays. It keeps what took work.

    Its stretches lie between the operator's jumps, unless a function gives their ``edges``.
    """

    def __init__(self, model: Model, edges: Callable[[], np.ndarray] | None = None) -> None:
        self._model, (self.T, R), d = model, model.amplitudes.values.shape, len(model.bank)
        self._order, self._places, self._edges = np.int32(d), places(R, d), edges
        self._pieces = functools.lru_cache(_KEPT_STRETCHES)(self._refined)

    @functools.cached_property
    def _spans(self) -> list[Span]:
        if self._edges is None:
            starts = np.flatnonzero(stretch_starts(self._model, self._order))
        else:
            starts = self._edges()[:-1]
        return [Span(*each) for each in zip(starts, np.diff(starts, append=self.T), strict=True)]

    def _refined(self, span: Span) -> list[Piece]:
        few = span.length == self.T or len(self._spans) <= _FEW_STRETCHES
        times = self.T if few else max(each.length for each in self._spans)
        return pieces_of(refined(self._model, span, self._places, int(times)), span)

    @property
    def known(self) -> np.ndarray | None:
        """The frequencies and shares (k, 2) of the ``whole``, if it has been worked out."""
        return _in_brief(self.whole) if "whole" in vars(self) else None

    def _poles(self, span: Span) -> list[Pole]:
        total = squares(self._model, Span(0, self.T))
        return [_alone(piece, total) for piece in self._pieces(span)]

    @property
    def unbroken(self) -> list[Pole]:
        """Those of the whole record, taken as one stretch."""
        return _strongest_first(self._poles(Span(0, self.T)))

    @functools.cached_property
    def whole(self) -> list[Pole]:
        """Those of every stretch, and any of the whole record that are too slow for them."""
        if len(self._spans) == 1:
            return self.unbroken
        poles = _joined([pole for span in self._spans for pole in self._poles(span)])
        one_cycle = 2 * np.pi / max(span.length for span in self._spans)
        # Regimes that come round in turn give the whole record lines that their own poles explain.
        left = self._model.amplitudes.values - sum(pole.signal(self.T) for pole in poles)
        left = left - left.mean(axis=0)
        slow = [
            pole
            for pole in self.unbroken
            if pole.values[1] < _FEWEST_CYCLES * one_cycle
            and all(abs(pole.values[1] - other.values[1]) > one_cycle for other in poles)
            and np.vdot(part := pole.signal(self.T), left - part / 2) > 0
        ]
        return _strongest_first(poles + slow)

    def at(self, time: int) -> list[Pole]:
        """Those that are present at that time."""
        span = next(span for span in self._spans if time < sum(span))
        present = [piece for piece in self._pieces(span) if piece.present[time - span.start]]
        total = squares(self._model, span)
        return _strongest_first([_alone(piece, total, time) for piece in present])
