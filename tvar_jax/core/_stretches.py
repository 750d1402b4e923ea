"""The stretches between a ``Model``'s jumps, on each of which its oscillations are measured.

All but ``time_of`` works on NumPy's arrays too, and so compiles nothing on the host.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core._drift import FRESH
from tvar_jax.core._fitted import Amplitudes, Model, unforced
from tvar_jax.core._linalg import AnyArray, epsilon, library
from tvar_jax.core._proposal import Sampled

_REACH = 4  # times on each side, over which a jump may be spread
_APART = 12  # times on each side, among which its step is the largest
# Squared sizes, over the operator's spread, its usual movement, and the operator itself.
_LARGE, _SUDDEN, _FELT = 0.25, 50, 1e-4


class Span(NamedTuple):
    """Some times that follow each other."""

    start: AnyArray  # ()
    length: AnyArray  # ()

    @property
    def samples(self) -> AnyArray:
        """Three of them (3,), counted from the start: an early one, the middle one and the last."""
        return np.array([1, 3, 6], np.int32) * (self.length - 1) // 6


def path_at(model: Model, times: AnyArray) -> AnyArray:
    """x_t (..., K) at those ``times`` (...). The first times, which have none, take the first."""
    xp = library(model.X, times)
    return model.X[xp.clip(times - len(model.amplitudes.ages) + len(model.X), 0, len(model.X) - 1)]


def time_of(model: Model, at: int | Array) -> Array:
    """The position that a caller gave, counted from the first of the ``model``'s times."""
    if jnp.ndim(at) or not jnp.issubdtype(jnp.result_type(at), jnp.integer):
        raise ValueError("at must be one whole number: a position among the times of the data.")
    return jnp.where(at < 0, at + len(model.amplitudes.ages), at)


def _jumps(model: Model, first: AnyArray) -> AnyArray:
    """Whether the operator jumps into each of the T times. Its path begins at ``first``."""
    (T,), G, xp = model.amplitudes.ages.shape, model.G[..., 1:], library(model.X, model.G)
    times, metric = xp.arange(T, dtype=np.int32), xp.tensordot(G, G, ((1, 2), (1, 2)))

    def x(shift: int) -> AnyArray:
        return path_at(model, xp.maximum(times + shift, first))

    def size(X: AnyArray) -> AnyArray:
        return xp.sum(X @ metric * X, axis=-1)

    shares = (times >= first) / xp.maximum(T - first, 1).astype(G.dtype)
    middle, step, moved = shares @ x(0), size(x(0) - x(-1)), size(x(_REACH - 1) - x(-_REACH))
    least = _FELT * size(middle) + epsilon(G.dtype)
    usual = xp.exp(shares @ xp.log(xp.abs(moved) + least / _SUDDEN**2))
    clear = (moved > _LARGE * (shares @ size(x(0) - middle))) & (moved > _SUDDEN * usual + least)
    around = xp.pad(step, _APART)[times[:, None] + np.arange(2 * _APART + 1, dtype=np.int32)]
    afresh = xp.pad(model.belief.rates, (T - len(model.X) + 1, 0))[:T] == FRESH
    return clear & (around.argmax(axis=1) == _APART) | afresh & (model.amplitudes.ages > 0)


def stretch_starts(model: Model, order: AnyArray) -> AnyArray:
    """Whether a stretch starts at each of the T times."""
    ages, xp = model.amplitudes.ages, library(model.X, model.G)
    padding = xp.sum(ages < 0, dtype=np.int32)
    return _jumps(model, padding + order) | (xp.arange(len(ages), dtype=np.int32) == padding)


def span_at(model: Model, order: AnyArray, time: AnyArray) -> Span:
    """The stretch that holds that ``time``."""
    numbers = stretch_starts(model, order).cumsum()
    own = numbers == numbers[time]
    return Span(own.argmax().astype(np.int32), own.sum(dtype=np.int32))


def main_spans(model: Model, order: AnyArray, count: int) -> Span:
    """``count`` stretches: the longest, and then the last. One that is left over has no length."""
    xp = library(model.X, model.G)
    starts = stretch_starts(model, order)
    numbers = starts.cumsum()
    times = xp.arange(len(starts), dtype=np.int32)
    lengths = (xp.searchsorted(numbers, numbers, side="right") - times) * starts
    chosen = xp.argsort(
        xp.where(starts & (numbers == numbers[-1]), len(times) + 1, lengths), stable=True
    )[-count:]
    return Span(chosen.astype(np.int32), lengths[chosen].astype(np.int32))


def excerpt(model: Model, span: Span) -> tuple[Amplitudes, Sampled]:
    """The amplitudes from the ``span``'s start on, and the operator at its ``samples``."""
    xp, T = library(model.X, model.G), len(model.amplitudes.ages)
    index = (xp.arange(T, dtype=np.int32) + span.start) % T
    B = xp.tensordot(path_at(model, span.start + span.samples), unforced(model), 1)
    return Amplitudes(*(each[index] for each in model.amplitudes)), Sampled(B, model.bank)
