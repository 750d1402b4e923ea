"""The likelihood of one oscillation, in the band of frequencies around it.

A complex series is y_t = z_t + noise, with z_t = exp(s) z_{t−1} + w_t from an unknown start. So
u_t = y_t − exp(s) y_{t−1} has independent Fourier coefficients, but for one constant that the start
adds to all. Their variance is

    noise(ω) |1 − exp(s − iω)|² + forcing(ω)

That covers a steady cycle, a free decay and a resonance that w keeps going, in noise of any colour.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._band import Band
from tvar_jax.core._compile import repeated
from tvar_jax.core._linalg import diagonal, epsilon, reciprocal, swept, whitening

_STEPS = 24
_SETTLED = 0.01  # the log likelihood that a step must promise
_BEND = 0.3  # a usual curvature of log power in log frequency; the knee of red noise reaches 1
_KNEE = 4  # cycles in the record, below which too few frequencies are left to show a slope
_BLUR = 0.01  # of the frequencies' spacing: the least width, which keeps every weight finite
_MOST_GROWTH = 40.0  # e-foldings over the record
_LEAST_DAMPING = 0.1  # likewise, of an oscillation that noise keeps going
_UNBIASED = 0.7  # the weight on log damping that leaves none of its bias at a few decay times
_RISE = 1.5  # times the least power at a lower frequency
_FORCED = 2.0  # the log likelihood that forcing must add, which chance gives once in forty

# θ holds the growth and the frequency; the level, slope and bend of the noise's logarithm; and the
# level and tilt of the forcing's. A noise that was free to bend would pass for a peak's flanks.
_PRECISIONS = np.array([0, 0, 0, 0.02, 1, 0, 2])
_LIMITS = np.array([2, np.pi, 70, 12, 12, 70, 3])
_STRIDES = np.array([0, 0, 3, 3, 3, 3, 1])
# The rivals: a real pole; a free oscillation; and a forced one, from two starts.
_TURNS, _IS_FORCED = (0, 1, 1, 1), (1, 0, 1, 1)


class Peak(NamedTuple):
    """The likeliest oscillation in a band."""

    exponent: Array  # (), complex: the growth, plus i times the frequency
    errors: Array  # (2,), of those two
    forced: Array  # (), 1 if it has any forcing
    ends: Array  # (3,), complex: the weights of the ``end_shapes``
    noise: Array  # (M,), in each cell
    forcing: Array  # (M,)
    evidence: Array  # (), twice the log likelihood that it gains over a pole that does not turn


class _Point(NamedTuple):
    """The likelihood at one θ."""

    theta: Array  # (7,)
    cost: Array  # (), −log likelihood with the ends integrated out, which leaves no bias
    slope: Array  # (7,)
    information: Array  # (7, 7), Fisher's
    sharpness: Array  # (), the information on s, were all of y_{t−1} signal
    ends: Array  # (3,)


def detuning(exponent: Array, frequencies: Array, n: Array) -> Array:
    """|1 − exp(s − iω)|² at each frequency: the forcing that gives it a unit of power."""
    g, half = exponent.real, jnp.sin((exponent.imag - frequencies) / 2)
    return jnp.expm1(g) ** 2 + 4 * jnp.exp(g) * half**2 + (2 * np.pi * _BLUR / n) ** 2


def _colours(band: Band) -> Array:
    """The shapes (3, M) of the noise's logarithm: a power law, and a bend of the usual size."""
    logs = jnp.log(jnp.sin(band.frequencies / 2) ** 2 + (np.pi * _KNEE / band.n) ** 2) / 2
    half = (logs[-1] - logs[0]) / 2
    x = logs - logs[0] - half
    return jnp.stack([jnp.ones_like(x), x, _BEND * (x**2 - half**2 / 3) / 2])


def _powers(theta: Array, band: Band, forced: Array) -> tuple[Array, Array, Array, Array]:
    """The noise (M,), the forcing (M,), the noise's share that joins leave, and the tilt."""
    # A real oscillator's mirror image tilts its forcing, by up to the power −1 of this.
    mirror = detuning(
        lax.complex(theta[0], -theta[1]), jnp.append(band.frequencies, theta[1]), band.n
    )
    forcing = forced * jnp.exp(theta[5] + theta[6] * jnp.log(mirror[:-1] / mirror[-1]))
    noise = jnp.exp(jnp.sum(theta[2:5, None] * _colours(band), axis=0))
    return noise, forcing, band.joins * (1 + jnp.exp(2 * theta[0])), mirror


def _real_gram(band: Band) -> Array:
    """The band's products (M, 50), with the real parts first: real sums are far quicker."""
    return jnp.stack([band.gram.real, band.gram.imag], axis=1).reshape(-1, 50)


def _point(theta: Array, band: Band, gram: Array, forced: Array) -> _Point:
    (g, frequency), counts, n, eps = theta[:2], band.counts, band.n, epsilon(theta.dtype)
    s = lax.complex(g, frequency)
    noise, forcing, cut, mirror = _powers(theta, band, forced)
    off, floor = detuning(s, band.frequencies, n), noise + band.known + eps
    variance = floor * off + forcing + cut * noise + 64 * eps * gram[:, 24] * reciprocal(counts)

    sums = lax.complex(*((1 / variance) @ gram).reshape(2, 5, 5))
    ridge = np.array([eps, 1, 1, 0, 0], theta.dtype) + 8 * eps * diagonal(sums).real
    sums, log = swept(sums + jnp.diag(ridge), 3)
    turn, moved = jnp.exp(s), jnp.exp(band.exponent) * jnp.expm1(s - band.exponent)
    fitted = sums[:, 4] - moved * sums[:, 3]
    left = jnp.concatenate([-fitted[:3], jnp.stack([-moved, 1 + 0 * moved])])
    spread = jnp.outer(left.conj(), left) + jnp.pad(sums[:3, :3].T, (0, 2))
    explained = gram @ jnp.stack([spread.real, -spread.imag]).ravel() / variance
    energy, decays = counts @ (1 / off), 1 - forced * g * n
    precisions = _PRECISIONS.astype(theta.dtype)
    cost = counts @ jnp.log(variance / off) + (fitted[4] - moved.conj() * fitted[3]).real
    cost += log - jnp.log(energy) - _UNBIASED * jnp.log(decays)
    cost += precisions @ theta**2 / 2

    by_growth = off + jnp.expm1(2 * g)
    by_frequency = 2 * jnp.exp(g) * jnp.sin(frequency - band.frequencies)
    by_s = jnp.stack([by_growth + 2 * band.joins * jnp.exp(2 * g) * noise / floor, by_frequency])
    turned = jnp.sin(frequency + jnp.append(band.frequencies, frequency)) * np.append(
        np.ones(len(off)), 2
    ).astype(theta.dtype)
    tilts = jnp.stack([jnp.expm1(2 * g) + 0 * turned, 2 * jnp.exp(g) * turned]) / mirror
    tilts = theta[6] * forcing * (tilts[:, :-1] - tilts[:, -1:])
    by_forcing = jnp.stack([forcing, forcing * jnp.log(mirror[:-1] / mirror[-1])])
    rates = jnp.concatenate(
        [by_s * floor + tilts, _colours(band) * noise * (off + cut), by_forcing]
    )
    rates, pull = rates / variance, -2 * turn * fitted[3].conj()
    direct = jnp.stack([by_growth, by_frequency]) @ (counts * (1 / (off * energy) - 1) / off)
    slope = rates @ (counts - explained) + precisions * theta
    slope += jnp.pad(
        direct + jnp.stack([pull.real + _UNBIASED * forced * n / decays, -pull.imag]), (0, 5)
    )

    # The spectrum is even in the growth, and so would seem to say nothing of one near zero.
    wide, least = off + (2 / n) ** 2, jnp.sqrt(jnp.expm1(2 * g) ** 2 + (4 / n) ** 2)
    share = (forcing + cut * noise) / (variance + floor * (2 / n) ** 2)
    shaped = -share / wide * jnp.stack([off - least, by_frequency]) + tilts / variance
    rates = jnp.concatenate([shaped, rates[2:]])
    spare = counts * (1 - 1 / (variance * (counts @ (1 / variance))))
    # What y_{t−1} holds beyond the share that forcing and noise explain is ringing.
    sharpness, expected = 2 * jnp.exp(2 * g) * jnp.stack([sums[3, 3].real, spare @ (1 / wide)])
    excess = jnp.maximum(sharpness - expected, 0)
    ringing = excess / (1 + (expected / (excess + 1e-3 * expected + eps)) ** 2)
    information = rates * spare @ rates.T + jnp.diag(precisions + ringing * (np.arange(7) < 2))
    return _Point(theta, cost, slope, information, sharpness, fitted[:3])


def _first(band: Band, s: Array, terms: Array, turns: Array, forced: Array) -> Array:
    """A θ (7,) with the exponent s, and powers that are about right for it."""
    mix = jnp.stack([-jnp.exp(band.exponent) * jnp.expm1(s - band.exponent), 1 + 0 * s])
    each = jnp.sum(band.gram[:, 3:, 3:] * jnp.outer(mix.conj(), mix), axis=(1, 2)).real
    each = jnp.abs(each) * reciprocal(band.counts) + epsilon(each.dtype) ** 2
    off, filled = detuning(s, band.frequencies, band.n) + (2 * np.pi / band.n) ** 2, band.counts > 0

    def mean(values: Array) -> Array:
        return jnp.sum(values * filled) / jnp.maximum(filled.sum(), 1)

    x, logs = terms[1] - mean(terms[1]), jnp.log(each / off)
    slope = mean(logs * x) / (mean(x**2) + 0.02)
    logs -= slope * terms[1]
    # Without a pole there, the noise must answer for the peak too.
    level = jnp.where(turns > 0, mean(logs) + np.euler_gamma - forced, jnp.log(mean(jnp.exp(logs))))
    forcing = jnp.log(mean(each / off) / mean(1 / off)) - 1
    return jnp.stack([s.real, s.imag, level, slope, 0 * level, forcing, 0 * level])


def _rival(band: Band, start: Array, turns: Array, forced: Array) -> tuple[Array, Peak]:
    """The cost and the peak after damped Fisher scoring, in steps no longer than it is wide."""
    dtype, spacing, terms = band.n.dtype, 2 * np.pi / band.n, _colours(band)
    gram = _real_gram(band)
    identity, limits = np.eye(7, dtype=dtype), _LIMITS.astype(dtype)
    free = 1 - identity[1] * (1 - turns) - (identity[5] + identity[6]) * (1 - forced)
    most = jnp.where(forced > 0, -_LEAST_DAMPING, _MOST_GROWTH) / band.n
    span = jnp.where(turns > 0, band.frequencies[:: len(terms.T) - 1], start.imag)
    low = jnp.where(identity[1] > 0, span[0], -limits)
    high = jnp.minimum(
        jnp.concatenate([jnp.stack([most, span[1] + turns * spacing]), limits[2:]]), limits
    )

    def spread(at: _Point, moving: Array, damping: Array | float) -> tuple[Array, Array]:
        """A root (7, 7) of the covariance of what is ``moving``, and the longest steps (7,)."""
        width = jnp.maximum(spacing / 2, -0.7 * at.theta[0] * forced)
        strides = jnp.where(np.arange(7) < 2, width, _STRIDES.astype(dtype)) * moving
        scaled = at.information * jnp.outer(strides, strides) * (1 + 64 * epsilon(dtype) * identity)
        return whitening(scaled + damping * identity)[0] * strides, strides

    def step(carry: tuple[Array, Array, _Point]) -> tuple[tuple[Array, Array, _Point], Array]:
        trial, damping, best = carry
        here = _point(trial, band, gram, forced)
        better = here.cost < best.cost + _SETTLED / 10
        best = jax.tree.map(lambda a, b: jnp.where(better, a, b), here, best)
        damping = jnp.where(better, damping / 3, jnp.maximum(8 * damping, 4))
        theta, slope = best.theta, best.slope
        pinned = ((theta <= low) & (slope > 0)) | ((theta >= high) & (slope < 0))
        root, strides = spread(best, free * ~pinned, damping + 0.1)
        move = root.T @ (root @ slope)
        trial = jnp.clip(
            theta - move / jnp.maximum(jnp.max(jnp.abs(move) * reciprocal(strides)), 1), low, high
        )
        return (trial, damping, best), slope @ move < _SETTLED

    theta, one = jnp.clip(_first(band, start, terms, turns, forced), low, high), 1 + 0 * forced
    ends = jnp.zeros(3, start.dtype)
    blank = _Point(theta, one * np.inf, 0 * theta, jnp.diag(1 + 0 * theta), one, ends)
    best = repeated(step, (theta, 3 * one, blank), _STEPS)[2]
    variances = jnp.sum(spread(best, free, 0.02)[0] ** 2, axis=0)
    errors = jnp.sqrt(jnp.maximum(variances[:2], 1 / (jnp.abs(best.sharpness) + 1)))
    noise, forcing, cut, _ = _powers(best.theta, band, forced)
    exponent = lax.complex(*best.theta[:2])
    return best.cost, Peak(
        exponent,
        errors,
        forced,
        best.ends,
        noise + band.known + epsilon(dtype),
        forcing + cut * noise,
        one,
    )


def _rises(peak: Peak, band: Band) -> Array:
    """Whether it is narrow or rises above slower frequencies, and so is no knee of red noise."""
    s, spacing = peak.exponent, 2 * np.pi / band.n
    power = peak.noise + peak.forcing / detuning(s, band.frequencies, band.n)
    top = jnp.max(power * (jnp.abs(band.frequencies - s.imag) < spacing - s.real))
    below = jnp.where(band.frequencies < s.imag, power, np.inf).min()
    return (peak.forced == 0) | (-s.real < spacing) | (top > _RISE * below)


def fit_peak(band: Band, broad: Array) -> Peak:
    """The free or the forced oscillation, whichever the band shows.

    They start from the band's own exponent, and the forced one from the width ``broad`` too.
    """
    spacing, (g, frequency) = 2 * np.pi / band.n, (band.exponent.real, band.exponent.imag)
    turns, forced = (jnp.asarray(each, g.dtype) for each in (_TURNS, _IS_FORCED))
    # The pole that does not turn lies at the nearer end of the frequencies, unless the peak does.
    end = np.pi * ((frequency > np.pi / 2) & (frequency < np.pi - 2 * spacing))
    growths = jnp.stack([-jnp.abs(frequency - end), g, jnp.minimum(g, -spacing / 2), -broad])
    starts = lax.complex(growths, jnp.where(turns > 0, frequency, end))
    costs, found = jax.vmap(_rival, (None, 0, 0, 0))(band, starts, turns, forced)
    null, costs, found = costs[0], costs[1:], jax.tree.map(lambda leaf: leaf[1:], found)
    priced = costs + _FORCED * found.forced
    best = jax.tree.map(lambda leaf: leaf[priced.argmin()], found)

    # Where rivals come close, the doubt between them adds to that of the winner.
    odds, shifts = (
        jax.nn.softmax(-costs - found.forced * math.log(2)),
        found.exponent - best.exponent,
    )
    squares = found.errors**2 + jnp.stack([shifts.real, shifts.imag], axis=1) ** 2
    # At π a line is its own mirror image, and its evidence has been counted twice.
    twice = jnp.where(best.exponent.imag > np.pi - spacing, 1, 2)
    gain = (null - priced.min()) * twice * _rises(best, band)
    return best._replace(errors=jnp.sqrt(odds @ squares), evidence=gain)
