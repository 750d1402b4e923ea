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
from tvar_jax.core._linalg import AnyArray, phasor, root, squared, unit
from tvar_jax.core._line import Line, Unbroken, chance
from tvar_jax.core._poles import nearest

FEWEST_CYCLES = 1.5
FAINTEST = 1e-7  # of the variance
MOST_DAMPING = 0.5  # An oscillation outlasts two steps and a radian.
_CLOSE = 0.05  # of its frequency: how far beyond its own width a pole may lie from a peak
_DOMINANT = 0.2  # of the power: one frequency that holds as much is a peak, whatever its neighbours
_FINE = 16  # starts between one frequency and the next
_PARTS = 8


class Sampled(NamedTuple):
    """The operator at a few times of a stretch."""

    B: AnyArray  # (k, R, P)
    bank: AnyArray  # (d, m)


class Proposal(NamedTuple):
    """Where a line starts."""

    exponent: Array  # (), complex: with no damping for a sharp peak
    width: Array  # (), of the pole
    tried: Array  # (T,), bool: the frequencies that have been looked at
    exists: Array  # (), bool
    commands: Array  # (), bool: whether it is a sharp pole under a dominant peak


def _promise(X: Array, lines: Line, stretch: Unbroken, sharp: Array) -> tuple[Array, ...]:
    """A rank (H,) for each frequency of X (R, H); if it is a ``sharp`` peak; if a dominant one."""
    fourier, power = stretch.fourier, squared(X)
    loose = lines.loose_power(stretch, squared(lines.pattern).T)
    level, total = jnp.maximum(fourier.usual(power), loose), power.sum(axis=0)
    excess = 2 * jnp.sum(power / level, axis=0) / chance(2 * stretch.modes, 1 + fourier.n / 20) - 1
    dominant = total > _DOMINANT * total @ fourier.positive
    excess = jnp.where(dominant, 1, jnp.minimum(excess, 1))
    high = sharp & (excess > 0)
    # Sharp peaks come first. A broad one is sought where an octave holds the most.
    octave = root(total * jnp.sum(level - 2 * loose, axis=0)) * fourier.frequencies
    possible = (fourier.bins > FEWEST_CYCLES) & (total > FAINTEST * fourier.n / 8)
    promise = jnp.where(high, total * excess**2, 1e-15 * octave)
    return promise * fourier.positive * possible, high, dominant


def propose(
    rest: Array, lines: Line, stretch: Unbroken, operators: Sampled, tried: Array, sharp: Array
) -> Proposal:
    """From the amplitudes ``rest`` (R, T), less the ringing of the ``lines`` so far.

    It moves by jumps alone as the data changes, so that it needs no derivative.
    """
    fourier, (B, bank) = stretch.fourier, operators
    omega, spacing, X = fourier.frequencies, fourier.spacing, fourier.half(rest)
    promise, high, dominant = _promise(X, lines, stretch, sharp)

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
        # A sharp pole knows its frequency better than the periodogram does.
        offset = jnp.round((frequencies[widths.argmin()] - at) * _FINE / spacing) / _FINE
        sharp = is_high & covers.any() & (jnp.abs(offset) < 1) & (widths.min() < spacing)
        s = lax.complex(-width * ~is_high, at + spacing * jnp.where(sharp, offset, 0))
        return Proposal(s, width, tried, covers.any(), sharp & dominant[best])

    def is_open(last: Proposal) -> Array:
        return ~last.exists & jnp.any(promise * ~last.tried > 0)

    no = jnp.array(False)
    return lax.while_loop(is_open, look, Proposal(1j + 0 * spacing, spacing, tried, no, no))


def first_guess(rest: Array, found: Proposal, stretch: Unbroken) -> tuple[Array, Array, Array]:
    """A pattern (R,) and a ringing (T,) in the amplitudes ``rest`` (R, T); if it may be passing.

    A peak that lasts gets those of least squares. Any other may be left by two tones that pass at
    different times, so it gets the pattern of the part of the stretch in which it is strongest.
    A broad one is read on its flank, since the tones may cross at its middle.
    """
    fourier, n, s = stretch.fourier, stretch.fourier.n, found.exponent
    wave = phasor((s.imag - s.real / 2) * fourier.times) * fourier.inside
    edges = np.arange(_PARTS + 1, dtype=rest.dtype) * n // _PARTS
    parts = jnp.diff(sums_before(rest * wave.conj(), edges))
    best = parts[:, squared(parts).sum(axis=0).argmax()] / n
    whole, mirror = parts.sum(axis=1) / n, wave @ wave / n
    whole = (whole - (mirror * whole).conj()) / jnp.maximum(1 - squared(mirror), 0.25)
    passing = (s.real < 0) | (
        ~found.commands & (_PARTS * squared(best).sum() > squared(whole).sum())
    )
    lasts = ~passing & (squared(mirror) < 0.75)
    return unit(jnp.where(lasts, whole, best)), lasts * root(squared(whole).sum()) * wave, passing
