"""Heavy tails in the readings themselves: which are so far out that they get no weight.

A wild reading would become a mode of its own, so no error of the model could show it. It is judged
before the modes are found, against a random walk through its neighbours. All of this runs on NumPy
arrays too, and NaN marks a gap.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._linalg import AnyArray, library, reciprocal

WILD = 6  # times the large steps of its series, and those near it
LARGE = 2.33  # times the root mean square: one normal step in fifty is larger
NEAR = 4  # steps
_WIDEST = 3  # readings in a row. A longer excursion is what the series did.
_SHARED, _EVENT = 0.1, 3  # A leap in over a tenth of the series must be thrice as wild.
_FEWEST_TIMES, _SAMPLED_STEPS = 32, 64
_OUTLYING = 4.5  # deviations from its series' mean, short of which no reading is looked at


def suspect(reach: AnyArray, spread: AnyArray, T: int) -> AnyArray:
    """Which series (n,) of T times ``reach`` far enough from their mean, given their ``spread``."""
    return (reach > min(_OUTLYING, (T / (_WIDEST + 1)) ** 0.5) * spread) & (T >= _FEWEST_TIMES)


def sampled_steps(T: int) -> np.ndarray:
    """The times whose following steps tell how large a step of all the series together is."""
    return np.random.default_rng(0).permutation(T - 1)[:_SAMPLED_STEPS]


def _near(steps: AnyArray, first: int, count: int = 1) -> list[AnyArray]:
    """For each time t, the ``steps`` (n, T - 1) from t + ``first`` on; NaN beyond the ends."""
    room = NEAR + _WIDEST
    padded = library(steps).pad(steps, ((0, 0), (room, room)), constant_values=np.nan)
    return [padded[:, room + first + k :][:, : steps.shape[1] + 1] for k in range(count)]


def _excursions(steps: AnyArray, width: int) -> AnyArray:
    """How far (n, T) the run of that ``width`` from each time stands out, if it comes back."""
    xp = library(steps)
    into, *within, out = _near(steps, -1, width + 1)
    # Only a single reading is judged from one side, at an end of the record.
    size = (xp.fmin if width == 1 else xp.minimum)(abs(into), abs(out))
    onward = (xp.sign(into) == xp.sign(out)) & (abs(into + sum(within) + out) > size)
    around = map(abs, _near(steps, -1 - NEAR, NEAR) + _near(steps, width, NEAR))
    lone = size > WILD * functools.reduce(xp.fmax, around, 0 * size)
    return xp.where(lone & ~onward, size, 0)


def _covered(runs: list[AnyArray]) -> AnyArray:
    """Each time's (n, T) largest among the ``runs`` of widths 1, 2 and so on that hold it."""
    xp, T = library(runs[0]), runs[0].shape[1]
    held = (xp.pad(r, ((0, 0), (k, 0)))[:, :T] for w, r in enumerate(runs) for k in range(w + 1))
    return functools.reduce(xp.maximum, held)


def _wildness(steps: AnyArray, least: AnyArray, large: AnyArray | None) -> AnyArray:
    xp, T = library(steps), steps.shape[1] + 1
    runs = [_excursions(steps, width) for width in range(1, _WIDEST + 1)]
    if own := large is None:
        calm = _covered(runs) == 0
        usual = calm[:, 1:] & calm[:, :-1] & ~xp.isnan(steps)
        sizes, count = xp.where(usual, abs(steps), 0), usual.sum(axis=1).astype(steps.dtype)
        # Counts move by whole steps, however seldom. A series that never moves has no measure.
        finest = xp.min(xp.where(sizes > 0, sizes, np.inf), axis=1)
        finest = xp.where((finest == np.inf) & (least > 0), LARGE * least, finest)
        large = xp.maximum(LARGE * xp.sqrt(xp.sum(sizes**2, axis=1) / (count + 1e-9)), finest)
    bar = xp.maximum(WILD * large, least)[:, None]  # type: ignore[operator]
    runs = [xp.where(run > bar, run / bar, 0) for run in runs]
    if not own:
        return _covered(runs)
    # Spikes that keep coming are what the series is like.
    rare = xp.sum(functools.reduce(xp.maximum, runs) > 0, axis=1) <= max(3, T // 1000)
    return xp.where((rare & (count >= _FEWEST_TIMES / 2))[:, None], _covered(runs), 0)


def wildness(S: AnyArray, least: AnyArray, large: AnyArray | None = None) -> AnyArray:
    """For each reading of S (n, T): zero, or by what factor over 1 it is beyond belief.

    It must leap by the ``least`` (n,) that outweighs a usual step of all the series together. Its
    own series' ``large`` (n,) steps are measured here, unless they are known.
    """
    xp = library(S)
    gaps = xp.isnan(S)
    times = xp.argsort(gaps, axis=1, stable=True)
    spans = abs(xp.diff(times, axis=1)).astype(S.dtype)
    steps = xp.diff(xp.take_along_axis(S, times, axis=1), axis=1) / xp.sqrt(spans)
    places = xp.maximum(xp.cumsum(~gaps, axis=1, dtype=times.dtype) - 1, 0)
    return xp.where(gaps, 0, xp.take_along_axis(_wildness(steps, least, large), places, axis=1))


def unbelieved(factors: AnyArray, count: int) -> AnyArray:
    """The wild readings (n, T), from their ``wildness`` in some of that ``count`` of series."""
    shared = (factors > 0).sum(axis=0) > max(int(_SHARED * count), 1)
    return (factors > _EVENT) | ((factors > 0) & ~shared[None])


def _bridged(S: Array, wild: Array) -> Array:
    """S (N, T) with each ``wild`` reading half way between the last tame one and the next."""
    before = after = S
    for _ in range(_WIDEST):
        before = jnp.where(wild, jnp.concatenate([S[:, 1:2], before[:, :-1]], axis=1), S)
        after = jnp.where(wild, jnp.concatenate([after[:, 1:], S[:, -2:-1]], axis=1), S)
    return jnp.where(wild, (before + after) / 2, S)


def tamed(S: Array, seen: Array | None, weights: Array | None) -> tuple[Array, Array | None]:
    """S (N, T) and what is ``seen`` of it, without its wild readings.

    They become gaps. Gaps cost many rounds, so where there may be none they are bridged instead.
    """
    N, T = S.shape
    if T < _FEWEST_TIMES:
        return S, seen
    values = S if weights is None else S * jnp.asarray(weights, S.dtype)[:, None]
    values = lax.stop_gradient(values if seen is None else jnp.where(seen, values, np.nan))
    values *= reciprocal(jnp.nanmax(jnp.abs(values)))
    apart = jnp.abs(values - jnp.nanmean(values, axis=1, keepdims=True))
    looked = suspect(jnp.nanmax(apart, axis=1), jnp.sqrt(jnp.nanmean(apart**2, axis=1)), T)
    times = sampled_steps(T)
    sizes = jnp.nansum((values[:, times + 1] - values[:, times]) ** 2, axis=0)
    least = jnp.broadcast_to(jnp.sqrt(jnp.median(sizes)), (N,))
    factors = _wildness(jnp.diff(values), least, None) if seen is None else wildness(values, least)
    wild = unbelieved(jnp.where(looked[:, None], factors, 0), N)
    return (_bridged(S, wild), None) if seen is None else (S, seen & ~wild)
