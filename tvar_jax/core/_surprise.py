"""How unlikely a one-step error is.

The error is judged in the leading mode, in all the modes and in all the series, since a shift of
the whole field would be lost among many noisy series. Under the model each squared distance has a
χ² law, and the three chances are joined by their harmonic mean.

The law for all the series rests on a variance for each, which measured data keeps to only roughly.
So it is stretched to the mean and the variance that recent times had. Both are taken of the cube
root, which is near to normal (Wilson and Hilferty).
"""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaincc, gammaln, logsumexp

from tvar_jax.core._linalg import epsilon, whitening

_MEMORY = 128  # times
_PRIOR = 8  # times: what the χ² law counts for, beside a record
_SWAY = 3  # deviations: the most by which one time may move the law
_UNSEEN = 1e-3  # of a direction's variance: if the series at hand show less, it does not count
_LEAST = 0.1  # of the cube root: errors far under the model's floor say nothing


def _roots(distance: Array, count: Array) -> tuple[Array, Array, Array]:
    """The cube root over its mean under the χ² law, that mean, and the ratio's variance."""
    spread = 2 / (9 * jnp.maximum(count, 1))
    root = jnp.cbrt(jnp.maximum(distance, epsilon(distance.dtype)) / jnp.maximum(count, 1))
    return root / (1 - spread), 1 - spread, spread / (1 - spread) ** 2


def usual_of(distances: Array, count: Array, counted: Array) -> Array:
    """The ratio's mean and its excess variance (2,), from the last ``counted`` (T,) times."""
    ratios, _, variance = _roots(distances, count)
    weights = counted * jnp.exp((jnp.cumsum(counted) - counted.sum()) / _MEMORY)
    total = weights.sum() + _PRIOR
    mean = (weights @ ratios + _PRIOR) / total
    return jnp.stack([mean, weights @ ((ratios / mean - 1) ** 2 - variance) / total])


def accustomed(usual: Array, distance: Array, count: Array) -> Array:
    """``usual`` after one more time."""
    ratio, _, variance = _roots(distance, count)
    limit = _SWAY * jnp.sqrt(variance + jnp.maximum(usual[1], 0))
    off = jnp.clip(ratio / jnp.maximum(usual[0], _LEAST) - 1, -limit, limit)
    return (
        usual
        + jnp.sign(count) * jnp.stack([usual[0] * off, off**2 - variance - usual[1]]) / _MEMORY
    )


def log_tail(square: Array, count: Array) -> Array:
    """The log of the chance that χ² with ``count`` degrees of freedom passes that ``square``."""
    a, x = count / 2, jnp.maximum(square / 2, epsilon(square.dtype))
    chance = gammaincc(a, x)
    far = chance < 1e-25
    beyond = jnp.where(far, x, a + 1)
    asymptote = a * jnp.log(beyond) - beyond - gammaln(a) - jnp.log(beyond - a + 1)
    return jnp.where(far, asymptote, jnp.log(jnp.where(far, 1, chance)))


def within_modes(error: Array, covariance: Array, whitener: Array) -> tuple[Array, Array]:
    """The squared distances (2,) of the modes' ``error`` (R,), first and all, and their counts.

    With gaps its ``covariance`` is less than what the ``whitener`` undoes, and may be singular.
    """
    white, shown = whitener @ error, whitener @ covariance @ whitener.T
    # Far from exact data, rounding can leave it indefinite.
    values, vectors = jnp.linalg.eigh(lax.stop_gradient(shown))
    shown -= vectors * jnp.minimum(values, 0)[None] @ vectors.T
    inverse = whitening(shown + _UNSEEN * jnp.eye(len(shown), dtype=shown.dtype))[0]
    distances = jnp.cumsum((inverse @ white) ** 2)
    counts = jnp.cumsum(jnp.sum(inverse @ shown * inverse, axis=1))
    return jnp.stack([distances[0], distances[-1]]), jnp.stack([counts[0], counts[-1]])


def surprise(usual: Array, distances: Array, counts: Array) -> Array:
    """−log10 of the chance (k,) of those three ``distances`` (k, 3), under ``usual`` (k, 2)."""
    ratios, mean, variance = _roots(distances[:, 2], counts[:, 2])
    narrowing = jnp.sqrt(variance / (variance + jnp.maximum(usual[:, 1], 0)))
    ratios = 1 + (ratios / jnp.maximum(usual[:, 0], _LEAST) - 1) * narrowing
    counts = jnp.maximum(counts, 1)
    distances = distances.at[:, 2].set(counts[:, 2] * (ratios * mean) ** 3)
    return jnp.abs(logsumexp(-log_tail(distances, counts), axis=1) - math.log(3)) / math.log(10)
