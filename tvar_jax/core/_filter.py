"""A ``Model`` meeting later data, time after time: it predicts each, and then learns from it.

A Kalman filter follows x_t, and the constant part of B_t goes on being learnt. Later data may also
move B_t in ways that the fit never saw, at a speed that the past cannot tell. So filters for a
ladder of such speeds run side by side, and count by their recent likelihood.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._ahead import speed_weights, split, state
from tvar_jax.core._fitted import SPEEDS, Model
from tvar_jax.core._forecast import MEMORY
from tvar_jax.core._linalg import epsilon, safe_whitening, whitening
from tvar_jax.core._noise import Noise, overlap
from tvar_jax.core._surprise import accustomed, within_modes
from tvar_jax.core._volatility import factors, remembered


class FilterState(NamedTuple):
    """All that is known after some time, in a fixed size. L counts the speeds."""

    window: Array  # (N, d)
    x: Array  # (k,)
    covariance: Array  # (k, k), of x
    changes: Array  # (L, R, P), to the constant part of B
    doubts: Array  # (L, P, P): the covariance of each is this ⊗ Λ
    record: Array  # (L,), the discounted −2 log likelihood of each
    recent: Array  # (RULES,), the running means behind h
    usual: Array  # (2,), the law of recent errors


class Arrivals(NamedTuple):
    """k later times, in the model's units."""

    values: Any  # (k, N), anything finite in the gaps
    seen: Any  # (k, N), bool
    trusted: Any  # (k, N), bool: those of them that are learnt from
    real: Any  # (k,), bool: false for a time that only pads, and is skipped


class Run(NamedTuple):
    """What each of those times brought, along a first axis."""

    predicted: Array  # (k, N)
    density: Array  # (k,), the log density of what is trusted
    distance: Array  # (k, 3), the squared distances of the error of all that is seen
    count: Array  # type: ignore[assignment]  # (k, 3), their degrees of freedom
    usual: Array  # (k, 2), before that time
    h: Array  # (k,)
    x: Array  # (k, K − 1), after that time
    covariance: Array  # (k, K − 1, K − 1)
    amplitudes: Array  # (k, R)


def begin(model: Model, window: Array) -> FilterState:
    """What the ``model`` knew at its last time, to go on after the ``window`` (N, d or more)."""
    P, belief, latest = model.G.shape[2], model.belief, model.latest
    return FilterState(
        window[:, -len(model.bank) :],
        model.X[-1, 1:],
        belief.path[-1],
        latest.changes,
        belief.slices[None, :P, :P] + latest.doubts,
        latest.record,
        model.volatility.recent,
        latest.usual,
    )


def condition(W: Array, noise: Noise, error: Array, seen: Array) -> tuple[Array, ...]:
    """From the ``error`` (N,) where it is ``seen`` (N,): all of it, ε's covariance, −2 log density.

    Last comes its squared distance. The rests of the series are independent but for being
    orthogonal to W. That enters second, as R more observations, whose noise is what the unseen
    series may add.
    """
    (modes, K, own), dead = noise, jnp.all(W == 0, axis=0).astype(W.dtype)
    prior, prior_log = whitening(modes)
    scaled = K * (seen / own)[:, None]
    inverse, log = safe_whitening(prior.T @ prior + scaled.T @ K)
    covariance = inverse.T @ inverse
    inside = covariance @ (error @ scaled)
    rest = seen * (error - K @ inside)
    J = W.T * seen[None] @ K
    spread = J @ covariance @ J.T + W.T * ((1 - seen) * own)[None] @ W
    second, second_log = safe_whitening(spread + jnp.diag(dead))
    excess, gain = second @ (rest @ W), covariance @ J.T @ second.T
    whole = K @ (inside + gain @ excess) - own * (W @ (second.T @ excess))
    distance = jnp.sum((prior @ inside) ** 2) + rest @ (rest / own) + excess @ excess
    cost = (
        distance
        + prior_log
        + log
        + second_log
        - overlap(W, own)[1]
        + seen @ jnp.log(2 * np.pi * own)
    )
    return jnp.where(seen > 0, error, whole), covariance - gain @ gain.T, cost, distance


def _step(model: Model, old: FilterState, time: Arrivals, terms: Array) -> tuple[FilterState, Run]:
    W, noise, belief, dtype = model.W, model.noise, model.belief, terms.dtype
    seen, trusted, varies = (each.astype(dtype) for each in (*time[1:3], model.units.reach > 0))
    amplitudes, rest, shift = split(model, old.window)
    u, h = state(model, amplitudes, terms), factors(old.recent) @ model.volatility.rules
    effects, trust = model.G @ u, speed_weights(old.record)
    E, each = effects[1:], old.changes @ u
    predicted = W @ (effects[0] + old.x @ E + trust @ each) + model.remainder @ rest + shift

    C = old.covariance + belief.rates[-1] * jnp.eye(len(E), dtype=dtype)
    speeds = h * SPEEDS.astype(dtype)
    doubts = old.doubts + speeds[:, None, None] * jnp.diag(belief.unforeseen)[None]
    gains = doubts @ u
    sizes = h + jnp.maximum(gains @ u, 0)
    total = (trust @ sizes) * noise.modes + E.T @ C @ E
    now = Noise(total, noise.loadings, h * noise.own)
    error, unknown, cost, distance = condition(W, now, trusted * (time.values - predicted), trusted)

    whitener, live = whitening(total)[0], jnp.any(W != 0, axis=0).astype(dtype)
    learnt = jnp.diag(live) - live[:, None] * (whitener @ unknown @ whitener.T)
    modes = jnp.maximum(live.sum(), 1)
    share = jnp.clip(jnp.trace(learnt) / modes, 0, 1) * trusted.max()
    gain, inside = C @ E @ whitener.T, error @ W
    move = gain @ (whitener @ inside)
    C -= gain @ learnt @ gain.T
    missed = (inside - move @ E)[None] + share * ((trust @ each)[None] - each)
    squares = jnp.sum((missed @ whitening(noise.modes)[0].T) ** 2, axis=1)
    scaled = gains / sizes[:, None]
    size = h * jnp.sum((whitener @ inside) ** 2) / (modes * jnp.maximum(share, epsilon(dtype)))
    new = FilterState(
        jnp.concatenate([old.window[:, 1:], (predicted + error)[:, None]], axis=1),
        old.x + move,
        (C + C.T) / 2,
        old.changes + missed[:, :, None] * scaled[:, None, :],
        doubts - share * gains[:, :, None] * gains[:, None, :] / sizes[:, None, None],
        (1 - share / MEMORY) * old.record + squares / sizes + share * modes * jnp.log(sizes),
        remembered(old.recent, size, share),
        accustomed(old.usual, distance, trusted @ varies),
    )
    raw, hidden, _, whole = condition(W, now, seen * (time.values - predicted), seen)
    distances, counts = within_modes(raw @ W, (total - hidden) * jnp.outer(live, live), whitener)
    judged = jnp.append(distances, whole), jnp.append(counts, seen @ varies)
    run = predicted, -cost / 2, *judged, old.usual, h
    return new, Run(*run, new.x, new.covariance, new.window[:, -1] @ W)


def advance(
    model: Model, start: FilterState, new: Arrivals, terms: Array
) -> tuple[FilterState, Run]:
    """The tracker after the ``new`` times, whose outside ``terms`` are (k, 1 + J)."""
    one = jax.tree.map(lambda leaf: leaf[0], (new, terms))
    step = jax.jit(functools.partial(_step, model))  # so that its shapes cost no second trace
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(step, start, *one)[1])

    def unless_padding(old: FilterState, item: tuple[Arrivals, Array]) -> tuple[FilterState, Run]:
        return lax.cond(item[0].real, step, lambda old, *_: (old, blank), old, *item)

    return lax.scan(unless_padding, start, (new, terms))
