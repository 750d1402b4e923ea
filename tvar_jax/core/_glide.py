"""How an oscillation's exponent moves: straight between knots, under a prior on its bends.

The evidence weighs a ladder of priors, from a steady glide to one that wanders freely. Unless the
data is clear, the frequency and the growth stay exactly steady.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core._fourier import Fourier, sums_before
from tvar_jax.core._linalg import diagonal, epsilon, root, squared, whitening

KNOTS = 33
_BLOCKS = 64
_STEADY = 16.0  # in −2 log evidence: what any movement must gain
_SLOPE = 0.5  # the usual change over the record, as a share of the frequency
_RUNGS = np.append(0, 10.0 ** np.arange(-5, -0.6, 0.5))  # the size of a bend, likewise
# A neighbouring line moves the size and the phase alike, so the phase must move by far more.
_BEATS = 3


class Readings(NamedTuple):
    """From each of B blocks of time to the next, in units of their own errors."""

    changes: Array  # (B − 1, 2), of log size and of phase, beyond those of the exponent
    design: Array  # (B − 1, KNOTS), what a unit at each knot adds to them
    weights: Array  # (KNOTS,), each knot's share of the power


class Glide(NamedTuple):
    """The growth and the frequency at each knot, less their means."""

    knots: Array  # (2, KNOTS)
    errors: Array  # (2, KNOTS), of the whole values; zero for one that is steady


def _place(times: Array, n: Array) -> tuple[Array, Array, Array]:
    """For those of n ``times``: the knot before each, the way from it, and the knots' distance."""
    apart = jnp.maximum(n - 1, 1) / (KNOTS - 1)
    before = jnp.clip(times // apart, 0, KNOTS - 2)
    return before.astype(jnp.int32), jnp.clip(times / apart - before, 0, 1), apart


def between(knots: Array, times: Array, n: Array) -> Array:
    """The values (..., m) at ``times`` (m,) of n, from those at the ``knots`` (..., KNOTS)."""
    before, way, _ = _place(times, n)
    return knots[..., before] * (1 - way) + knots[..., before + 1] * way


def phase(knots: Array, times: Array, n: Array) -> Array:
    """Likewise their integral."""
    before, way, apart = _place(times, n)
    sums = knots @ np.tri(KNOTS, dtype=n.dtype).T - knots / 2
    return apart * (sums[..., before] + way * between(knots, apart * (before + way / 2), n))


def read(
    z: Array, y: Array, exponent: Array, noise: Array, forcing: Array, fourier: Fourier
) -> Readings:
    """Of an oscillation z (T,) that was smoothed from y (T,), given its noise and its forcing.

    The noise blurs the phase in each block, and the forcing makes it wander between them.
    """
    n, dtype, length = fourier.n, noise.dtype, fourier.n / _BLOCKS
    before = jnp.pad(z[:-1], (1, 0)) * jnp.exp(exponent)
    terms = [z.conj() * y, squared(z), before.conj() * z, squared(before), squared(z - before)]
    halves = np.arange(2 * _BLOCKS + 1, dtype=dtype) / 2 * length
    sums = sums_before(jnp.stack(terms), jnp.ceil(halves))
    least = epsilon(dtype) ** 0.4 * sums[1, -1].real / _BLOCKS + epsilon(dtype) ** 2
    within, across = jnp.diff(sums[:2, ::2]) + least, jnp.diff(sums[2:, 1::2]) + least
    # Smoothing hides a share of the forcing, and so of the damping that balances it.
    hidden = jnp.sum(across[0] - across[1]).real * across[2].real / across[2].real.sum()
    changes = length * jnp.log((across[0] - hidden) / across[1])
    changes += jnp.diff(jnp.log(within[0] / within[1]))

    energy, steps = jnp.abs(within[1].real), np.diff(np.eye(_BLOCKS, dtype=dtype), axis=0)
    covariance = steps * (noise / (2 * energy)) @ steps.T
    wander = forcing * length**2 / (2 * jnp.abs(across[1].real))
    covariance += jnp.diag(wander + 64 * epsilon(dtype) * diagonal(covariance) + 1e-8)
    each, middles = jnp.eye(KNOTS, dtype=dtype), halves[1::2] - 0.5
    both = jnp.vstack([changes.real, changes.imag, jnp.diff(phase(each, middles, n))])
    white = whitening(covariance)[0] @ both.T
    return Readings(white[:, :2], white[:, 2:], between(each, middles, n) @ energy / energy.sum())


def _shapes() -> np.ndarray:
    """The knots (KNOTS, KNOTS) of a constant, of a usual slope, and of a unit bend at each."""
    straight = np.stack([np.ones(KNOTS), _SLOPE * np.linspace(-0.5, 0.5, KNOTS)], axis=1)
    return np.hstack([straight, np.linalg.pinv(np.diff(np.eye(KNOTS), 2, axis=0))])


def glided(
    old: Glide, readings: Readings, frequency: Array, allowed: Array
) -> tuple[Glide, Array, Array]:
    """A step of Gauss and Newton; the change in the mean frequency; and χ² for that of the rest.

    The ``readings`` were taken with the ``old`` frequencies divided out, but not its growths.
    """
    dtype, design = frequency.dtype, readings.design
    sizes = np.ones((1 + len(_RUNGS), KNOTS), dtype)
    sizes[1:, 2:], sizes[0, 1:] = _RUNGS[:, None], 0
    shapes, turned = frequency * _shapes().astype(dtype), np.array([0, 1], dtype)
    terms = design @ shapes
    inner, pull = terms.T @ terms, terms.T @ (readings.changes + design @ old.knots.T * turned)

    def rung(size: Array) -> tuple[Array, Array, Array]:
        precision = inner * jnp.outer(size, size)
        whitener, log = whitening(
            precision + jnp.diag(1 + 64 * epsilon(dtype) * diagonal(precision))
        )
        spread, scores = whitener @ (shapes * size).T, (whitener * size @ pull).T
        return log - jnp.sum(scores**2, axis=1), scores @ spread, jnp.sum(spread**2, axis=0)

    costs, means, variances = jax.vmap(rung)(jnp.asarray(sizes))
    odds, gains = (
        jax.nn.softmax(-costs[1:] / 2, axis=0)[:, :, None],
        costs[0] - costs[1:].min(axis=0),
    )
    moves = (allowed & (gains > _STEADY + _BEATS * jnp.maximum(gains[0], 0) * turned))[:, None]
    mean = jnp.sum(odds * means[1:], axis=0)
    errors = root(jnp.sum(odds * (variances[1:, None] + (means[1:] - mean) ** 2), axis=0))
    mean = jnp.clip(mean, -0.9 * frequency, np.pi - frequency) * moves
    centre = mean @ readings.weights
    new = Glide(mean - centre[:, None], errors * moves)
    return new, centre[1], jnp.sum((design @ (new.knots - old.knots)[1]) ** 2)
