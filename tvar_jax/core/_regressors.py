"""What a regime's memories may read of the amplitudes: lags, waveforms and steady cycles."""

from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._fitted import Amplitudes
from tvar_jax.core._linalg import AnyArray, epsilon, reciprocal, root, squared

BLUR = 1e-5  # of the variance: a smaller difference is no change, however exact the data
_MOST_MODES = 8
_REACH = 16  # times: the longest lag, and the window of a waveform
# By the room for modes: the last lag of each band, and the waveforms. A stretch's weights grow as
# the square of the modes, so more modes get fewer of each.
_ENDS = {1: (1, 2, 4, 8, _REACH), 4: (1, 4, _REACH), _MOST_MODES: (1, 4, _REACH)}
_SHAPES, _SHARPNESS = {1: 24, 4: 12, _MOST_MODES: 12}, 3
_CYCLES, _FEWEST_TURNS, _FINER = 3, 2.5, 4
_TIMES_EACH = 12  # that a record must have for each mode, and for each lag
_GLITCH, _USUAL = 5, 0.98  # how many times further from its neighbours than that share of times


def room_for(rank: int) -> int:
    """K, for amplitudes of that rank."""
    return min(size for size in _ENDS if size >= min(rank, _MOST_MODES))


def ranked(values: Array, counted: Array, share: float) -> Array:
    """The quantile of the ``values`` (T,) that are ``counted``."""
    ordered = jnp.sort(jnp.where(counted > 0, values, -1))
    return ordered[len(values) - 1 - ((1 - share) * counted.sum()).astype(jnp.int32)]


def _without_glitches(Y: Array, held: Array, n: Array) -> Array:
    """Y (T, K) with the median of its neighbours for each time that is far off and comes back."""
    near = jnp.abs(jnp.arange(len(Y))[:, None] + np.arange(-2, 3))
    medians = jnp.sort(Y[n - 1 - jnp.abs(n - 1 - near)], axis=1)[:, 2]
    far, steps = (
        lax.stop_gradient(jnp.sum(each**2, axis=1)) for each in (Y - medians, Y - Y[near[:, 1]])
    )
    usual = jnp.maximum(ranked(far, held, _USUAL), ranked(steps, held, 0.5))
    return jnp.where((far > _GLITCH**2 * usual)[:, None], medians, Y)


def standardised(amplitudes: Amplitudes, n: Array) -> tuple[Array, Array]:
    """The first n times of the leading modes (T, K), with a variance of one; and which are live."""
    (values, _, held), K = amplitudes, room_for(amplitudes.values.shape[1])
    Y = _without_glitches(jnp.pad(values, ((0, 0), (0, K)))[:, :K], held, n)
    share, eps = held * reciprocal(held.sum()), epsilon(Y.dtype)
    size, Y = share @ jnp.sum(Y**2, axis=1), Y - share @ Y
    variances = share @ Y**2
    live = variances > BLUR / 10 * variances.sum() + (64 * eps) ** 2 * size
    live &= jnp.arange(K) < jnp.maximum(held.sum() // _TIMES_EACH, 2)
    live = live.astype(Y.dtype)
    return Y * live * reciprocal(root(variances @ live)), live


def _bank(ends: tuple[int, ...]) -> np.ndarray:
    """Filters (m + 1, _REACH + 1) of the times from now back: the mean of each band, and now."""
    lags, starts = np.arange(_REACH + 1), np.array([0, *ends[:-1], -1])[:, None]
    stops = np.array([*ends, 0])[:, None]
    return ((lags > starts) & (lags <= stops)) / (stops - starts)


def _likeness(windows: Array, counted: Array, J: int) -> Array:
    """How near (T, J) each of the ``windows`` (T, n) is to J from all over the record."""
    # The golden ratio keeps them from all falling on one phase of a cycle.
    shares = ((np.arange(J) * (5**0.5 - 1) / 2 + 0.3) % 1).astype(counted.dtype)
    places = jnp.sum(jnp.cumsum(counted)[:, None] < shares * counted.sum(), axis=0)
    squares = jnp.sum(windows**2, axis=1)
    distances = jnp.abs(squares[:, None] + squares[places] - 2 * windows @ windows[places].T)
    return jnp.exp(
        -_SHARPNESS * distances * reciprocal(counted @ distances.mean(axis=1)) * counted.sum()
    )


def _cycles(Y: Array, counted: Array, n: Array) -> Array:
    """Cosines and sines (T, 2 C) at the highest peaks of the periodogram of the first n times."""
    size, times = _FINER << (len(Y) - 1).bit_length(), jnp.arange(len(Y), dtype=Y.dtype)
    line = (times - counted @ times * reciprocal(counted.sum())) * counted
    rest = Y * counted[:, None] - jnp.outer(line, line @ Y * reciprocal(line @ line))
    power = jnp.log(squared(jnp.fft.rfft(rest, size, axis=0)).sum(axis=1) + epsilon(Y.dtype))
    # Only the frequencies that a record of just n times would have, so that padding has no effect.
    bins, stride = jnp.arange(len(power)), size // _FINER >> (32 - lax.clz(n - 1))
    left, right = (power.take(bins + shift, mode="clip") for shift in (-stride, stride))
    turns = bins.astype(Y.dtype) / size * n
    peaks = (bins % stride == 0) & (power > left) & (power > right) & (turns > _FEWEST_TURNS)
    at = lax.top_k(jnp.where(peaks, power, -np.inf), _CYCLES)[1]
    shift = (right - left)[at] / 2 * reciprocal((2 * power - left - right)[at], peaks[at])
    angles = 2 * np.pi * jnp.outer(times, (at + stride * shift) / size)
    return jnp.hstack([jnp.cos(angles), jnp.sin(angles)]) * jnp.tile(peaks[at], 2)


class Design(NamedTuple):
    """Every regressor, and then the modes. Those that are not ``used`` are zero."""

    Z: Array  # (T, q), zero at a time that is not scored
    used: Array  # (q,)
    white: AnyArray  # (q, q), the moments of unit white noise on the modes
    reach: Array  # (), the times that are read
    lag: np.ndarray  # the columns of the last time,
    distant: np.ndarray  # of the bands before it,
    shapes: np.ndarray  # of the waveforms,
    cycles: np.ndarray  # and of the steady cycles


def design_of(Y: Array, live: Array, amplitudes: Amplitudes, n: Array, length: Array) -> Design:
    """That of the first n times of Y (T, K), which are in trials of about that ``length``."""
    (T, K), dtype, (_, ages, held) = Y.shape, Y.dtype, amplitudes
    ends, bank = np.array(_ENDS[K], dtype), _bank(_ENDS[K]).astype(dtype)
    read = ends <= jnp.maximum(length / _TIMES_EACH, 2)
    reach = jnp.max(ends * read)
    counted = held * jnp.roll(held, 1) * (ages >= reach)

    windows = Y[jnp.maximum(jnp.arange(T)[:, None] - np.arange(_REACH + 1), 0)]
    lags = jnp.einsum("ml,tlk->tmk", bank[:-1], windows).reshape(T, -1)
    shapes = _likeness(windows[:, 1:].reshape(T, -1), counted, _SHAPES[K]) * read[-1]
    times = (2 * jnp.arange(T, dtype=dtype) / n - 1)[:, None]
    steady = jnp.hstack([_cycles(Y, counted, n), times, times**2])
    Z = jnp.hstack([jnp.ones((T, 1), dtype), lags, shapes, steady, Y])
    q, stops = Z.shape[1], 1 + np.cumsum([0, K, lags.shape[1] - K, _SHAPES[K], steady.shape[1]])
    white, linear = np.zeros((q, q), dtype), np.r_[1 : stops[2], q - K : q]
    white[np.ix_(linear, linear)] = np.kron(bank @ bank.T, np.eye(K))
    used = jnp.any(Z != 0, axis=0).astype(dtype).at[0].set(1)
    used = used.at[linear].set(jnp.outer(jnp.append(read, True), live).ravel())
    columns = (np.arange(*pair) for pair in pairwise(stops))
    return Design(Z * used * counted[:, None], used, white * jnp.outer(used, used), reach, *columns)
