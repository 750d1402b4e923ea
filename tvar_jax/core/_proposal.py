"""Which of the operator's poles to refine next: that under which the most power is unexplained.

A long operator has thousands of poles, and most of them only shape the noise. So the amplitudes'
periodogram says where to look, and a peak at which the operator has no pole is passed over.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._fourier import sums_before
from tvar_jax.core._linalg import phasor, root, squared, unit
from tvar_jax.core._line import Line, Stretch, chance
from tvar_jax.core._poles import nearest

FEWEST_CYCLES = 1.5
FAINTEST = 1e-7  # of the variance
MOST_DAMPING = 0.5  # An oscillation outlasts two steps and a radian.
_CLOSE = 0.05  # of its frequency: how far beyond its own width a pole may lie from a peak
_DOMINANT = 0.2  # of the power: one frequency that holds as much is a peak, whatever its neighbours
_PARTS = 8


class Sampled(NamedTuple):
    """The operator at a few times of a stretch."""

    B: Array  # (k, R, P)
    bank: Array  # (d, m)


class Proposal(NamedTuple):
    """Where a line starts."""

    exponent: Array  # (), complex: with no damping for a sharp peak
    width: Array  # (), of the pole
    tried: Array  # (T,), bool: the frequencies that have been looked at
    exists: Array  # (), bool


def _promise(X: Array, lines: Line, stretch: Stretch, sharp: Array) -> tuple[Array, Array]:
    """A rank (T,) for each frequency of X (R, T), and whether it is a ``sharp`` peak."""
    fourier, power = stretch.fourier, squared(X)
    loose = lines.loose_power(stretch, squared(lines.pattern).T)
    level, total = jnp.maximum(fourier.usual(power), loose), power.sum(axis=0)
    excess = 2 * jnp.sum(power / level, axis=0) / chance(2 * stretch.modes, 1 + fourier.n / 20) - 1
    excess = jnp.maximum(excess, total / (_DOMINANT * total @ fourier.positive + FAINTEST) - 1)
    high = sharp & (excess > 0)
    # Sharp peaks come first. A broad one is sought where an octave holds the most.
    octave = root(total * jnp.sum(level - 2 * loose, axis=0)) * fourier.frequencies
    possible = (fourier.bins > FEWEST_CYCLES) & (total > FAINTEST * fourier.n / 8)
    return jnp.where(high, total * excess**2, 1e-15 * octave) * fourier.positive * possible, high


def propose(
    rest: Array, lines: Line, stretch: Stretch, operators: Sampled, tried: Array, sharp: Array
) -> Proposal:
    """From the amplitudes ``rest`` (R, T), less the ringing of the ``lines`` so far.

    It moves by jumps alone as the data changes, so that it needs no derivative.
    """
    fourier, (B, bank) = stretch.fourier, operators
    omega, spacing, X = fourier.frequencies, fourier.spacing, fourier.half(rest)
    promise, high = _promise(X, lines, stretch, sharp)

    def look(last: Proposal) -> Proposal:
        best = jnp.argmax(promise * ~last.tried)
        at, is_high = omega[best], high[best]
        s = lax.complex(spacing / 4, at)
        shifts = jax.vmap(lambda each: nearest(each, bank, s, X[:, best]).shift)(B)
        poles = jnp.log(jnp.exp(s) + shifts)
        widths, frequencies = jnp.abs(poles.real), jnp.abs(poles.imag)
        covers = jnp.abs(frequencies - at) < 2 * (widths + spacing) + _CLOSE * at
        covers &= widths < jnp.minimum(frequencies, MOST_DAMPING)
        width = jnp.maximum(jnp.where(covers, widths, MOST_DAMPING).min(), spacing)
        width = jnp.maximum(2 ** jnp.round(jnp.log2(width)), at / 4 * ~is_high)
        reach = jnp.where(covers.any(), at / 2 * (~is_high & ~high), _CLOSE * at + spacing)
        tried = last.tried | (jnp.abs(omega - at) < jnp.maximum(reach, spacing / 2))
        return Proposal(lax.complex(-width * ~is_high, at), width, tried, covers.any())

    def is_open(last: Proposal) -> Array:
        return ~last.exists & jnp.any(promise * ~last.tried > 0)

    return lax.while_loop(
        is_open, look, Proposal(1j + 0 * spacing, spacing, tried, jnp.array(False))
    )


def local_pattern(rest: Array, frequency: Array, stretch: Stretch) -> Array:
    """The pattern (R,) at that ``frequency``, in the part of ``rest`` (R, T) where it is strongest.

    Over the whole stretch, two tones that both pass the frequency would be mixed.
    """
    fourier = stretch.fourier
    edges = np.arange(_PARTS + 1, dtype=rest.dtype) * fourier.n // _PARTS
    parts = jnp.diff(sums_before(rest * phasor(-frequency * fourier.index), edges))
    return unit(parts[:, squared(parts).sum(axis=0).argmax()])
