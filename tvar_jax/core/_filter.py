"""A ``Model`` meeting later data, time after time: it predicts each, and then learns from it.

A Kalman filter follows x_t, and the constant part of B_t goes on being learnt. Later data may also
move B_t in ways that the fit never saw, at a speed that the past cannot tell. So filters for a
ladder of such speeds run side by side, and count by their recent likelihood.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._ahead import split, state
from tvar_jax.core._fitted import Model
from tvar_jax.core._forecast import MEMORY
from tvar_jax.core._linalg import diagonal, epsilon, whitening
from tvar_jax.core._noise import Noise, overlap
from tvar_jax.core._volatility import factors, remembered

# The variance that a step adds to a prediction, over the noise's: from none to all of it.
_SPEEDS = np.array([0, 1e-4, 1e-3, 1e-2, 1e-1, 1])


class Tracker(NamedTuple):
    """All that is known after some time, in a fixed size. L counts the speeds."""

    window: Array  # (N, d)
    x: Array  # (k,)
    covariance: Array  # (k, k), of x
    changes: Array  # (L, R, P), to the constant part of B
    doubts: Array  # (L, P, P): the covariance of each is this ⊗ Λ
    record: Array  # (L,), the discounted −2 log likelihood of each
    recent: Array  # (RULES,), the running means behind h


def begin(model: Model, window: Array) -> Tracker:
    """What the ``model`` knew at its last time, to go on after the ``window`` (N, d or more)."""
    (_, R, P), L, belief = model.G.shape, len(_SPEEDS), model.belief
    return Tracker(
        window[:, -len(model.bank) :],
        model.X[-1, 1:],
        belief.path[-1],
        jnp.zeros((L, R, P), window.dtype),
        jnp.broadcast_to(belief.slices[:P, :P], (L, P, P)),
        jnp.zeros(L, window.dtype),
        model.volatility.recent,
    )


def _condition(W: Array, noise: Noise, error: Array, seen: Array) -> tuple[Array, ...]:
    """From the ``error`` (N,) where it is ``seen`` (N,): all of it, ε's covariance, −2 log density.

    The rests of the series are independent but for being orthogonal to W. That enters second, as R
    more observations, whose noise is what the unseen series may add.
    """
    (modes, K, own), dead = noise, jnp.all(W == 0, axis=0).astype(W.dtype)
    prior, prior_log = whitening(modes)
    scaled = K * (seen / own)[:, None]
    inverse, log = whitening(prior.T @ prior + scaled.T @ K)
    covariance = inverse.T @ inverse
    inside = covariance @ (error @ scaled)
    rest = seen * (error - K @ inside)
    J = W.T * seen[None] @ K
    spread = J @ covariance @ J.T + W.T * ((1 - seen) * own)[None] @ W
    jitter = 16 * epsilon(W.dtype) * diagonal(spread) + dead
    second, second_log = whitening(spread + jnp.diag(jitter))
    excess, gain = second @ (rest @ W), covariance @ J.T @ second.T
    whole = K @ (inside + gain @ excess) - own * (W @ (second.T @ excess))
    cost = jnp.sum((prior @ inside) ** 2) + rest @ (rest / own) + excess @ excess
    cost += prior_log + log + second_log - overlap(W, own)[1] + seen @ jnp.log(2 * np.pi * own)
    return jnp.where(seen > 0, error, whole), covariance - gain @ gain.T, cost


def _step(model: Model, old: Tracker, y: Array, seen: Array) -> tuple[Tracker, tuple[Array, Array]]:
    W, noise, belief, dtype = model.W, model.noise, model.belief, y.dtype
    amplitudes, rest, shift = split(model, old.window)
    u, h = state(model, amplitudes), factors(old.recent) @ model.volatility.rules
    effects, trust = (
        model.G @ u,
        jax.nn.softmax(-old.record / 2 - np.arange(len(_SPEEDS), dtype=dtype)),
    )
    E, each = effects[1:], old.changes @ u
    predicted = W @ (effects[0] + old.x @ E + trust @ each) + model.remainder @ rest + shift

    C = old.covariance + belief.rates[-1] * jnp.eye(len(E), dtype=dtype)
    speeds = h * _SPEEDS.astype(dtype)
    doubts = old.doubts + speeds[:, None, None] * jnp.diag(belief.unforeseen)[None]
    gains = doubts @ u
    sizes = h + jnp.maximum(gains @ u, 0)
    total = (trust @ sizes) * noise.modes + E.T @ C @ E
    now = Noise(total, noise.loadings, h * noise.own)
    error, unknown, cost = _condition(W, now, jnp.where(seen, y - predicted, 0), seen.astype(dtype))

    whitener, live = whitening(total)[0], jnp.any(W != 0, axis=0).astype(dtype)
    learnt = jnp.diag(live) - live[:, None] * (whitener @ unknown @ whitener.T)
    modes = jnp.maximum(live.sum(), 1)
    share = jnp.clip(jnp.trace(learnt) / modes, 0, 1) * seen.any().astype(dtype)
    gain, inside = C @ E @ whitener.T, error @ W
    move = gain @ (whitener @ inside)
    C -= gain @ learnt @ gain.T
    missed = (inside - move @ E)[None] + share * ((trust @ each)[None] - each)
    squares = jnp.sum((missed @ whitening(noise.modes)[0].T) ** 2, axis=1)
    scaled = gains / sizes[:, None]
    size = h * jnp.sum((whitener @ inside) ** 2) / (modes * jnp.maximum(share, epsilon(dtype)))
    new = Tracker(
        jnp.concatenate([old.window[:, 1:], (predicted + error)[:, None]], axis=1),
        old.x + move,
        (C + C.T) / 2,
        old.changes + missed[:, :, None] * scaled[:, None, :],
        doubts - share * gains[:, :, None] * gains[:, None, :] / sizes[:, None, None],
        (1 - share / MEMORY) * old.record + squares / sizes + share * modes * jnp.log(sizes),
        remembered(old.recent, size, share),
    )
    return new, (predicted, -cost / 2)


def advance(model: Model, start: Tracker, new: Array, seen: Array) -> tuple[Tracker, Array, Array]:
    """The tracker after ``new`` (N, k), each time's prediction (N, k) and its log density (k,)."""

    def step(old: Tracker, item: tuple[Array, Array]) -> tuple[Tracker, Any]:
        return _step(model, old, *item)

    end, (predicted, densities) = lax.scan(step, start, (new.T, seen.T))
    return end, predicted.T, densities
