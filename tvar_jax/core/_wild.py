"""Heavy tails in the readings themselves: which are so far out that they get no weight.

A wild reading would become a mode of its own, so no error of the model could show it. It is judged
before the modes are found, as an error of a random walk, which is the centre of the model's prior.
The size of the walk's steps and the weights are found in turn, each from the other. All of this
runs on NumPy arrays too, and NaN marks a gap.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._compile import repeated
from tvar_jax.core._guesses import interpolated, neighbours
from tvar_jax.core._lags import fourier_size
from tvar_jax.core._linalg import AnyArray, library, reciprocal

NEAR = 4  # steps
WILD = 6  # times the large steps of its series, and those near it
_LARGE = 2.33  # times the root mean square: one normal step in fifty is larger
_BRIEF = 3  # readings in a row, which are too few to be a regime
_WIDEST = 12  # More in a row are what the series did, unless they stick at one value.
_RECURRING = 3  # times as far, for a leap in a series that has many
_FEWEST_TIMES, _FEWEST_MOVES, _SAMPLED_STEPS = 32, 16, 64
_OUTLYING = 4.5  # deviations from its series' mean, short of which no reading is looked at
_ROUNDS = 4


def suspect(reach: AnyArray, spread: AnyArray, T: int) -> AnyArray:
    """Which series (n,) of T times ``reach`` far enough from their mean, given their ``spread``."""
    return (reach > min(_OUTLYING, (T / (_BRIEF + 1)) ** 0.5) * spread) & (T >= _FEWEST_TIMES)


def sampled_steps(T: int) -> np.ndarray:
    """The times whose following steps tell how large a step of all the series together is."""
    return np.random.default_rng(0).permutation(T - 1)[:_SAMPLED_STEPS]


def usual_step(steps: AnyArray) -> AnyArray:
    """The length () of a usual one of the ``steps`` (N, k), less each series' largest tenth."""
    xp = library(steps)
    sizes = abs(xp.nan_to_num(steps))
    most = xp.sort(sizes, axis=1)[:, -1 - steps.shape[1] // 10, None]
    squares = (xp.minimum(sizes, most) * reciprocal(most.max())) ** 2
    return most.max() * xp.sqrt(xp.median(squares.sum(axis=0)))


def bars(usual: np.ndarray) -> np.ndarray:
    """How far a wild reading (n,) leaps, in series of those mean squared steps (n,)."""
    return np.maximum(WILD * _LARGE * np.sqrt(usual), np.sqrt(usual.sum()))


def _in_rounds(improve: Callable[[AnyArray], AnyArray], found: AnyArray) -> AnyArray:
    if library(found) is jnp:
        return lax.fori_loop(0, _ROUNDS, lambda _, each: improve(each), found)
    for _ in range(_ROUNDS):
        found = improve(found) if found.any() else found
    return found


def _around(A: AnyArray, reach: int) -> list[AnyArray]:
    """A (n, T) at each distance in time up to that ``reach``, with NaN beyond the ends."""
    padded = library(A).pad(A, ((0, 0), (reach, reach)), constant_values=np.nan)
    return [padded[:, k : k + A.shape[1]] for k in range(2 * reach + 1)]


def _at(A: AnyArray, times: AnyArray) -> AnyArray:
    """A (n, T) at those ``times`` (n, T), and NaN at −1 and at T."""
    xp = library(A, times)
    return xp.take_along_axis(xp.pad(A, ((0, 0), (0, 1)), constant_values=np.nan), times, axis=1)


def _large_steps(steps: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The size (n, 1) of each series' large ``steps`` (n, T − 1), and the count of its tame moves.

    It grows from their geometric mean for as long as it takes in more. So it spans a long tail, and
    stops short of leaps that stand apart from all the rest, however many those are.
    """
    xp, moved = library(steps), steps > 0

    def mean(values: AnyArray, where: AnyArray) -> AnyArray:
        count = xp.maximum(where.sum(axis=1, keepdims=True), 1).astype(steps.dtype)
        return xp.where(where, values, 0).sum(axis=1, keepdims=True) / count

    def grow(large: AnyArray) -> AnyArray:
        # Counts move by whole steps, however seldom.
        sizes = xp.minimum(steps / large, WILD + 1)
        return xp.maximum(_LARGE * large * xp.sqrt(mean(sizes**2, sizes <= WILD)), finest)

    finest = xp.min(xp.where(moved, steps, np.inf), axis=1, keepdims=True)
    start = xp.exp(mean(xp.log(xp.where(moved, steps, 1)), moved))
    large = _in_rounds(grow, start)
    return large, xp.sum(moved & (steps <= WILD * large), axis=1, keepdims=True)


def _outlying(S: AnyArray, bar: AnyArray) -> AnyArray:
    """Which readings of S (n, T) are over the ``bar`` (n, 1) from the median of those around."""
    others, high, low = _around(S, _WIDEST), S - bar, S + bar
    seen, below, above = (
        sum(test(each).astype(np.int8) for each in others)
        for test in (lambda x: x == x, lambda x: x < high, lambda x: x > low)
    )
    return 2 * library(S).maximum(below, above) > seen


def _stuck(S: AnyArray) -> AnyArray:
    """The readings of S (n, T) that are at their series' furthest value, if it moves otherwise."""
    xp, known = library(S), ~library(S).isnan(S)
    count = xp.maximum(known.sum(axis=1, keepdims=True), 1).astype(S.dtype)
    apart = xp.where(known, abs(S - xp.nansum(S / count, axis=1, keepdims=True)), 0)
    moves = xp.sum(abs(xp.diff(S, axis=1)) > 0, axis=1, keepdims=True)
    return (apart == apart.max(axis=1, keepdims=True)) & (moves >= _FEWEST_MOVES)


def _confirmed(
    S: AnyArray, times: AnyArray, bar: AnyArray, stuck: AnyArray, wild: AnyArray
) -> AnyArray:
    """Those runs of ``wild`` (n, T) readings that, in full, leap from the trusted ones and back."""
    xp, (before, after) = library(S), neighbours(~wild)
    last = xp.pad(before, ((0, 0), (1, 0)), constant_values=-1)[:, :-1]
    steps = abs(S - _at(S, last)) / xp.sqrt(times - _at(times, last))
    near = functools.reduce(xp.fmax, _around(xp.where(wild, 0, steps), NEAR), xp.zeros_like(S))
    width = (after - before - 1).astype(S.dtype)
    into, out = (abs(S - _at(S, end)) for end in (before, after))
    # Only a single reading is judged from one side, at an end of the record.
    size = xp.where(width == 1, xp.fmin(into, out), xp.minimum(into, out))
    # The walk goes further across gaps, and the longer a leap lasts the likelier it is real.
    size /= xp.sqrt(xp.fmax(_at(times, after) - _at(times, before) - width, 1))
    least = bar * (xp.clip(width, _BRIEF, _WIDEST) / _BRIEF) ** 2
    least = xp.maximum(least, WILD * xp.fmax(_at(near, before), _at(near, after)))
    failed = neighbours(wild & ~((size > least) & (stuck | (width <= _WIDEST))))
    return wild & (failed[0] <= before) & (failed[1] >= after)


def _keep_time(leaps: AnyArray) -> AnyArray:
    """Whether (n, 1) most ``leaps`` (n, T) have another at one lag after them, give or take one."""
    xp, T = library(leaps), leaps.shape[1]
    size = fourier_size(2 * T)
    pairs = xp.fft.irfft(abs(xp.fft.rfft(leaps, size)) ** 2, size)[:, 1 : T + 1]
    most = xp.max(pairs[:, :-2] + pairs[:, 1:-1] + pairs[:, 2:], axis=1, keepdims=True)
    return most > xp.maximum(2 * leaps.sum(axis=1, keepdims=True) / 3, _RECURRING - 0.5)


def _packed(S: AnyArray, gappy: bool) -> tuple[AnyArray, AnyArray, Callable[[AnyArray], AnyArray]]:
    """S (n, T) with its gaps moved to the end, the times of what is left, and the way back."""
    xp, gaps = library(S), library(S).isnan(S)
    if not gappy:
        return S, xp.broadcast_to(xp.arange(S.shape[1], dtype=S.dtype), S.shape), lambda same: same
    order = xp.argsort(gaps, axis=1, stable=True)
    places = xp.maximum(xp.cumsum(~gaps, axis=1, dtype=order.dtype) - 1, 0)
    S = xp.take_along_axis(S, order, axis=1)
    times = xp.where(xp.isnan(S), np.nan, order.astype(S.dtype))
    return S, times, lambda wild: xp.take_along_axis(wild, places, axis=1) & ~gaps


def _beyond(S: AnyArray, times: AnyArray, bar: AnyArray) -> AnyArray:
    confirm = functools.partial(_confirmed, S, times, bar, stuck := _stuck(S))
    return _in_rounds(confirm, _outlying(S, bar) | stuck)


def beyond(S: AnyArray, bar: AnyArray) -> AnyArray:
    """The wild readings of S (n, T), whose series have that known ``bar`` (n,)."""
    S, times, back = _packed(S, True)
    return back(_beyond(S, times, bar[:, None]))


def wild_among(S: AnyArray, least: AnyArray, driven: bool, gappy: bool = True) -> AnyArray:
    """The wild readings of S (n, T), if a usual step of all the series is as long as ``least``.

    Leaps that recur are believed if they keep time, if they are all that their series does, or if
    the series are ``driven`` by inputs, which may be their cause.
    """
    (S, times, back), xp, T = _packed(S, gappy), library(S), S.shape[1]
    steps = abs(xp.diff(S, axis=1)) / xp.sqrt(xp.diff(times, axis=1))
    large, moves = _large_steps(steps)
    # A series that hardly moves is measured by the others, or not at all.
    still = moves < _FEWEST_MOVES
    large = xp.where(still, xp.where(least > 0, _LARGE * least, np.inf), large)
    bar, few = xp.maximum(WILD * large, least), max(_RECURRING, T // 1000)
    spiky = xp.sum(steps > bar / 2, axis=1, keepdims=True) > 2 * few
    wild = _beyond(S, times, xp.where(spiky, _RECURRING * bar, bar))
    leaps = back(wild & ~xp.pad(wild, ((0, 0), (1, 0)))[:, :-1]).astype(S.dtype)
    believed = spiky & (_keep_time(leaps) | still | driven)
    measured = xp.sum(~xp.isnan(S), axis=1, keepdims=True) > _FEWEST_MOVES
    return back(wild) & ~believed & measured


def tamed(
    S: Array, seen: Array | None, weights: Array | None, driven: bool = False
) -> tuple[Array, Array | None]:
    """S (N, T) and what is ``seen`` of it, without its wild readings.

    They become gaps. Gaps cost many rounds, so where there may be none they are bridged instead.
    """
    T = S.shape[1]
    if T < _FEWEST_TIMES:
        return S, seen
    values = S if weights is None else S * jnp.asarray(weights, S.dtype)[:, None]
    values = lax.stop_gradient(values if seen is None else jnp.where(seen, values, np.nan))
    scaled = values * reciprocal(jnp.nanmax(jnp.abs(values), axis=1, keepdims=True))
    apart = jnp.abs(scaled - jnp.nanmean(scaled, axis=1, keepdims=True))
    looked = suspect(jnp.nanmax(apart, axis=1), jnp.sqrt(jnp.nanmean(apart**2, axis=1)), T)
    least = usual_step(values[:, sampled_steps(T) + 1] - values[:, sampled_steps(T)])
    looked &= jnp.nanmax(values, axis=1) - jnp.nanmin(values, axis=1) > least

    def search(given: tuple[Array, Array | None]) -> tuple[tuple[Array, Array | None], Array]:
        S, seen = given
        wild = wild_among(values, least, driven, seen is not None) & looked[:, None]
        if seen is not None:
            return (S, seen & ~wild), jnp.array(True)
        return (jnp.where(wild, interpolated(S, ~wild)[0], S), None), jnp.array(True)

    return repeated(search, (S, seen), 1, done=~looked.any())
