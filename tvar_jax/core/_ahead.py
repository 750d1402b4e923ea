"""Running a ``Model`` on from the end of some data: its mean, its variance, and drawn futures.

All is in the model's units here, and a ``window`` is (N, k) with no gaps and k at least d. The
model's inputs end where it does, and ``later`` (steps, Q) holds those that follow.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._fitted import SPEEDS, Model, outside_terms, term_count
from tvar_jax.core._gaps import expected, pose, step_errors
from tvar_jax.core._guesses import guessed
from tvar_jax.core._lags import filtered
from tvar_jax.core._linalg import (
    AnyArray,
    cutoff,
    library,
    reciprocal,
    root,
    rounding_variance,
    whitening,
)
from tvar_jax.core._noise import overlap
from tvar_jax.core._volatility import factors, running

_RECALLED_VALUES = 2**20


def recalled_times(N: int, order: int) -> int:
    """How many last times a forecast reads. Those before the last d fill gaps, and give h_t."""
    return order + min(max(_RECALLED_VALUES // N, 8), max(order, 128))


def speed_weights(record: AnyArray) -> AnyArray:
    """How much each of the ``SPEEDS`` counts, by its ``record`` (L,). Slower ones are likelier."""
    logs = -record / 2 - np.arange(len(SPEEDS), dtype=record.dtype)
    weights = library(record).exp(logs - logs.max())
    return weights / weights.sum()


def current(model: Model) -> Model:
    """The model that forecasts: with the changes that later data has lately called for."""
    (K, _, P), latest, xp = model.G.shape, model.latest, library(model.G)
    weights = speed_weights(latest.record)
    change = xp.pad(xp.tensordot(weights, latest.changes, 1)[None], ((0, K - 1), (0, 0), (0, 0)))
    doubt = xp.pad(xp.tensordot(weights, latest.doubts - latest.doubts[:1], 1), (0, (K - 1) * P))
    belief = model.belief._replace(slices=model.belief.slices + doubt)
    return model._replace(G=model.G + change, belief=belief)


def later_terms(model: Model, later: Array) -> Array:
    """The constant and the inputs' terms (steps, 1 + J) at the times to come."""
    return outside_terms(model._replace(inputs=model.inputs.then(later)), len(later))


def at_end(model: Model) -> Model:
    """The model with only its last operator, as ``step_errors`` and ``pose`` take it."""
    volatility = model.volatility._replace(path=jnp.ones_like(model.volatility.path[-1:]))
    return model._replace(X=model.X[-1:], volatility=volatility)


def completed(model: Model, window: Array, seen: Array, ages: Array, order: Array | int) -> Array:
    """The ``window`` with expected values, under the last operator, where it is not ``seen``."""
    return expected(pose(at_end(model), seen, ages, order), guessed(window, seen, model.W))


def strangeness(model: Model, values: Array) -> Array:
    """From 0 for ``values`` (N, k) within half its width of their fitted range, to 1 far out."""
    middle, reach = model.units.middle[:, None], model.units.reach[:, None]
    least = rounding_variance(values.dtype) ** 0.25
    return jnp.clip(jnp.abs(values - middle) / (reach + least) - 1, 0, 1)


def split(model: Model, window: Array) -> tuple[Array, Array, Array]:
    """The last d times as amplitudes (d, R) and remainders (d, N), newest first, and a shift (N,).

    The data says nothing of a series far outside its range. Such a series is taken to have moved
    to a new level, by the shift, and what is still far out of it is kept from the modes.
    """
    values, middle = window[:, : -len(model.bank) - 1 : -1], model.units.middle[:, None]
    read = jnp.cumsum(jnp.any(model.bank != 0, axis=1)[::-1])[::-1] > 0  # Padding is not.
    strange = jnp.where(read[None], strangeness(model, values), 0)
    moved = jnp.sum(strange * (values - middle), axis=1) * reciprocal(strange.sum(axis=1))
    values -= (shift := strange[:, 0] * moved)[:, None]
    amplitudes = (values - strangeness(model, values) * (values - middle)).T @ model.W
    return amplitudes, values.T - amplitudes @ model.W.T, shift


def state(model: Model, amplitudes: Array, terms: Array) -> Array:
    """u (P,) after the ``amplitudes`` (d, R), newest first, with the outside ``terms`` (1 + J,)."""
    return jnp.concatenate([terms, (model.bank.T @ amplitudes).ravel()])


def roll(model: Model, past: Array, X: Array, shocks: Array, terms: Array) -> Array:
    """The amplitudes (steps, R) after ``past`` (d, R), along X (steps, K), plus ``shocks``."""

    def step(past: Array, item: tuple[Array, ...]) -> tuple[Array, Array]:
        newest = item[0] @ (model.G @ state(model, past, item[2])) + item[1]
        return jnp.concatenate([newest[None], past[:-1]]), newest

    return lax.scan(step, past, (X, shocks, terms))[1]


def _roll_still(model: Model, past: Array, terms: Array) -> Array:
    B, steps = jnp.tensordot(model.X[-1], model.G, 1)[None], len(terms)
    ones, zeros = jnp.ones((steps, 1), past.dtype), jnp.zeros((steps, past.shape[1]), past.dtype)
    return roll(model._replace(G=B), past, ones, zeros, terms)


def _remainder_weights(model: Model, steps: int) -> Array:
    """The weights (steps, d) of the last remainders in each of those to come."""

    def step(weights: Array, _: None) -> tuple[Array, Array]:
        return jnp.pad(weights[1:], (0, 1)) + weights[0] * model.remainder, weights

    return lax.scan(step, model.remainder, length=steps)[1]


def _remainder_response(model: Model, steps: int) -> Array:
    return jnp.pad(_remainder_weights(model, steps)[:-1, 0], (1, 0), constant_values=1)


def mean(model: Model, window: Array, later: Array) -> Array:
    """The expected times (N, steps) after the ``window``, under the last operator."""
    (amplitudes, rest, shift), steps = split(model, window), len(later)
    inside = model.W @ _roll_still(model, amplitudes, later_terms(model, later)).T
    return inside + (_remainder_weights(model, steps) @ rest).T + shift[:, None]


def recent_noise(model: Model, window: Array, shares: Array) -> Array:
    """The running means behind h_t, after the errors of a ``window``.

    ``shares`` (k,) says how much of each time was seen, and is zero where its past is too short.
    """
    inside = step_errors(at_end(model), window)[0]
    modes = jnp.maximum(jnp.sum(jnp.any(model.W != 0, axis=0)), 1).astype(window.dtype)
    sizes = jnp.sum((whitening(model.noise.modes)[0] @ inside) ** 2, axis=0) / modes
    return running(model.volatility.recent, sizes * reciprocal(shares), shares)[0]


def _live(model: Model) -> Array:
    return jnp.any(model.W != 0, axis=0).astype(model.W.dtype)


def echoes(model: Model, steps: int) -> tuple[Array, Array]:
    """How a shock to the modes, or to a remainder, goes on: (steps, R, R) and (steps,)."""
    d = len(model.bank)
    kicks = jnp.pad(jnp.diag(_live(model))[:, None], ((0, 0), (0, d - 1), (0, 0)))
    terms = jnp.zeros((steps - 1, 1 + term_count(model)), kicks.dtype)
    later = jax.vmap(lambda past: _roll_still(model, past, terms))(kicks)
    inside = jnp.concatenate([kicks[:, :1], later], axis=1).transpose(1, 2, 0)
    return inside, _remainder_response(model, steps)


def shock(model: Model, window: Array, recent: Array, later: Array) -> tuple[Array, Array]:
    """The covariance (R, R) of the modes' next error, the operator's doubt included, and h."""
    h, belief = factors(recent) @ model.volatility.rules, model.belief
    u = state(model, split(model, window)[0], later_terms(model, later[:1])[0])
    effects, both = model.G[1:] @ u, jnp.kron(model.X[-1], u)
    moved = effects.T @ (belief.path[-1] @ effects + belief.rates[-1] * effects)
    return (h + both @ belief.slices @ both) * model.noise.modes + moved, h


def spread(model: Model, covariance: Array, h: Array, inside: Array, outside: Array) -> Array:
    """The variance (steps, N) that one ``shock`` leaves at each time, by way of the ``echoes``."""
    both = jnp.concatenate([inside, outside[:, None, None] * jnp.diag(_live(model))[None]], axis=1)
    Z = jnp.concatenate([model.W, model.noise.loadings - model.W], axis=1)
    each = lax.map(lambda C: jnp.sum(Z @ C * Z, axis=1), both @ covariance @ both.mT)
    rest = h * jnp.outer(outside**2, model.noise.rest_variance(model.W))
    return jnp.maximum(each, 0) + rest


def variance(
    model: Model, last: Array, window: Array, shares: Array, later: Array, *echoes: Array
) -> Array:
    """That (N, steps) of the errors of the ``mean`` after the ``last`` d times of a ``window``.

    Each later shock is taken to be like the first.
    """
    first = shock(model, last, recent_noise(model, window, shares), later)
    return jnp.cumsum(spread(model, *first, *echoes), axis=0).T


def _correlated(key: Array, covariance: Array, count: int) -> Array:
    """``count`` normal vectors, as columns, for a ``covariance`` that may be singular."""
    sizes = root(jnp.diagonal(covariance))
    scaled = covariance * reciprocal(jnp.outer(sizes, sizes))
    identity = jnp.eye(len(sizes), dtype=sizes.dtype)
    factor = jnp.linalg.cholesky(scaled + 8 * len(sizes) * cutoff(sizes.dtype) * identity)
    return sizes[:, None] * factor @ jax.random.normal(key, (len(sizes), count), sizes.dtype)


def future(key: Array, model: Model, window: Array, recent: Array, later: Array) -> Array:
    """One draw (N, steps) of the operator, its path and the noise, after the ``window``."""
    (K, R, P), W, noise, belief = model.G.shape, model.W, model.noise, model.belief
    steps, terms = len(later), later_terms(model, later)
    keys, h = jax.random.split(key, 5), factors(recent) @ model.volatility.rules
    factor = _live(model)[:, None] * jnp.linalg.cholesky(noise.modes)
    G = model.G + (_correlated(keys[0], belief.slices, R) @ factor.T).reshape(K, P, R).mT
    walk = root(belief.rates[-1]) * jax.random.normal(keys[1], (steps, K - 1), W.dtype)
    moves = _correlated(keys[2], belief.path[-1], 1).T + jnp.cumsum(walk, axis=0)
    X = model.X[-1:] + jnp.pad(moves, ((0, 0), (1, 0)))
    shocks = jnp.sqrt(h) * factor @ jax.random.normal(keys[3], (R, steps), W.dtype)
    rest = jnp.sqrt(h * noise.own)[:, None] * jax.random.normal(keys[4], (len(W), steps), W.dtype)
    whitener = overlap(W, noise.own)[0]
    rest -= noise.own[:, None] * W @ whitener.T @ whitener @ (W.T @ rest)
    rest += (noise.loadings - W) @ shocks

    amplitudes, past, shift = split(model, window)
    carried = filtered(jnp.pad(rest, ((0, 0), (0, 1))), _remainder_response(model, steps)[:, None])
    outside = (_remainder_weights(model, steps) @ past).T + carried[:, 0, 1:]
    return (
        W @ roll(model._replace(G=G), amplitudes, X, shocks.T, terms).T + outside + shift[:, None]
    )


def futures(
    model: Model, last: Array, window: Array, shares: Array, later: Array, seed: Array, which: Array
) -> Array:
    """The draws (k, N, steps) of those numbers (k,), with just that ``variance``.

    So all of the model's doubt is in each ``shock``.
    """
    recent = recent_noise(model, window, shares)
    covariance, h = shock(model, last, recent, later)
    belief = jax.tree.map(jnp.zeros_like, model.belief)
    model = model._replace(belief=belief, noise=model.noise._replace(modes=covariance / h))
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), which)
    return jax.vmap(future, (0, None, None, None, None))(keys, model, last, recent, later)
