"""One step towards an oscillation's likeliest pattern, exponent and glide, in that order."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._band import edges_of, end_shapes, gathered
from tvar_jax.core._fourier import Fourier
from tvar_jax.core._glide import glided, phase, read
from tvar_jax.core._lens import clearest, turning
from tvar_jax.core._linalg import epsilon, phasor, root, squared
from tvar_jax.core._line import Line, Unbroken, chance
from tvar_jax.core._peak import Peak, detuning, fit_peak

_SHARPENING = 10  # the χ² that it counts for
_MOST = 0.5  # of the variance: the turning of a sharp line that holds as much is no other's
_BROAD = 1 / 8  # the damping, over the frequency, from which a line may show as a turning


class Step(NamedTuple):
    """A line after a step."""

    line: Line
    z: Array  # (T,), complex: its expected value at each time
    ringing: Array  # (T,), complex: the part of that which the start alone gives
    moved: Array  # (), χ² for how far it moved


def _wave(exponent: Array, fourier: Fourier) -> Array:
    """exp(s t) (T,), with a mean square of one."""
    t = jnp.minimum(fourier.times, fourier.n - 1)
    size = jnp.exp(exponent.real * t - jnp.maximum(exponent.real, 0) * fourier.n) * fourier.inside
    return size * lax.rsqrt(size @ size / fourier.n) * phasor(exponent.imag * t)


def _smoothed(
    y: Array,
    U: Array,
    ends: Array,
    peak: Peak,
    powers: tuple[Array, ...],
    within: Array,
    fourier: Fourier,
) -> tuple[Array, Array, Array]:
    """z (T,); its part within the band; and that with the band's noise, evened out.

    U (T,) are the coefficients of u at the ``peak``, and ``ends`` (3, T) its end shapes. ``powers``
    are the noise (T,), the forcing (T,), the usual power (T,) of y, and the noise at the peak.
    """
    noise, forcing, usual, level = powers
    H, omega = len(noise), fourier.times * fourier.spacing
    off = detuning(peak.exponent, omega, fourier.n)
    undo, off = (1 - phasor(omega) * jnp.exp(peak.exponent).conj()) / off, off[:H]
    # Beyond the band the noise was not measured, and the data must stand in for it.
    noise = jnp.where(within, noise, jnp.maximum(noise, usual - forcing / off))
    own, seams = (U - peak.ends[0] * fourier.n**-0.5) * undo, peak.ends[1:] @ ends[1:] * undo[:H]
    scores = (own[:H] - seams * within) / (noise * off + forcing)
    driven, evened = forcing * scores * fourier.positive, jnp.minimum(noise, level) * off * scores
    parts = jnp.pad(
        jnp.stack([-driven, driven * ~within, evened * within]), ((0, 0), (0, len(y) - H))
    )
    parts = fourier.backward(parts.at[0].add(own))
    z = y - parts[0]
    return z, z - parts[1], z - parts[1] + parts[2]


def stepped(
    old: Step, others: Line, rest: Array, stretch: Unbroken, broad: Array, held: Array
) -> Step:
    """The next step. ``rest`` (R, T) is the amplitudes less all the ringing, this line's included.

    One rival of the fit starts from the width ``broad``. The pattern may be ``held`` as it is.
    """
    line, fourier = old.line, stretch.fourier
    n, omega, s = fourier.n, fourier.frequencies, line.exponent
    carrier = phasor(phase(line.glide.knots[1], fourier.times, n)) * fourier.inside
    rest, own = rest - rest.sum(axis=1, keepdims=True) / n, jnp.outer(line.pattern, old.ringing)
    rows = (rest + own) * carrier.conj()
    X = fourier.half(jnp.vstack([rows, _wave(s, fourier), old.ringing * carrier.conj()]))
    edges = edges_of(s.imag, lax.stop_gradient(jnp.maximum(line.width(stretch), broad)), fourier)
    within = (fourier.bins >= edges[0]) & (fourier.bins < edges[-1])
    left = X[:-2] - jnp.outer(line.pattern, X[-1])
    weights = within / fourier.usual(squared(left).sum(axis=0, keepdims=True))[0]
    view = clearest(X[:-2], X[-2], weights, line, stretch, held)
    turned, turns = turning(rest + 2 * own.real, line, stretch)
    # Between the joins of short trials, even a steady cycle is broad.
    trials = stretch.joins > 0
    blurred = trials | (-s.real > _BROAD * s.imag)
    use = (turns > 1) & blurred & (trials | (line.power > 0))
    pattern, lens = jnp.where(use, jnp.stack(turned), jnp.stack(view))

    y, noisy = lens @ rows, lens @ rest * fourier.inside
    before = jnp.roll(y, 1) * stretch.linked
    Y, U = fourier.forward(jnp.stack([before, y * stretch.linked - jnp.exp(s) * before]))
    known = others.loose_power(stretch, squared(others.pattern @ lens))
    changes = jnp.stack([noisy, (noisy - jnp.roll(noisy, 1)) * stretch.linked])
    sizes = root(2 * squared(changes).sum(axis=1) / n)
    band = gathered(Y[: len(omega)], U[: len(omega)], known, edges, s, sizes, n, stretch.joins)
    peak = fit_peak(band, broad)

    cell = jnp.sum(
        jnp.append(fourier.bins, peak.exponent.imag / fourier.spacing)[:, None] >= edges[1:-1],
        axis=1,
    )
    filled = jnp.clip(cell, jnp.argmax(band.counts > 0), jnp.sum(edges[1:] < edges[-1]))
    noise, forcing = jnp.stack([peak.noise, peak.forcing])[:, filled]
    powers = noise[:-1], forcing[:-1], fourier.usual(squared(lens @ left)[None])[0], noise[-1]
    U -= jnp.exp(s) * jnp.expm1(peak.exponent - s) * Y
    z, banded, evened = _smoothed(
        y, U, end_shapes(band.frequencies[filled[:-1]], s, sizes, n), peak, powers, within, fourier
    )

    # A lens fitted to these very frequencies sees less noise in them than there is.
    count = edges[-1] - edges[0]
    flattery = count / jnp.maximum(count - stretch.modes + 1, 1) / stretch.seen
    tries = 1 + n / (1 - n * peak.exponent.real * peak.forced)
    margin = peak.evidence / flattery / chance(2 * stretch.modes + 1, tries)
    readings = read(banded, evened, peak.exponent, noise[-1], forcing[-1], fourier)
    allowed = (margin > 1) & ~trials
    glide, shift, moved = glided(line.glide, readings, peak.exponent.imag, allowed)

    z, wave = z * carrier, _wave(peak.exponent, fourier) * carrier
    start, earlier = jnp.stack([z, old.ringing * (lens @ line.pattern)]) @ wave.conj() / n
    loose = squared(z - start * wave).sum() / n
    # As far as the line overlaps its own mirror image, that takes half of each change.
    overlap = jnp.minimum(root(squared(wave @ wave * (lens @ pattern.conj()))) / n, 1)
    shared = (start - earlier) * overlap / (1 + overlap) * wave
    z -= shared
    # The smoother's error is the noise that it lets through, and two values' worth for the ringing.
    passed = forcing[:-1] / (forcing[:-1] + noise[:-1] * detuning(peak.exponent, omega, n))
    doubt = (passed * noise[:-1] @ within.astype(n.dtype) + 2 * noise[-1]) / n
    power = 2 * (squared(z).sum() + (z @ z * (pattern @ pattern)).real) / n
    # Noise that is measured on a few frequencies gives errors with Student's tails.
    spare = jnp.maximum(count - stretch.modes + 1 - len(peak.ends), 1.5)
    new = Line(
        peak.exponent + 1j * shift,
        peak.errors * jnp.sqrt(flattery * spare / (spare - 1)),
        glide._replace(errors=glide.errors * jnp.sqrt(flattery)),
        pattern,
        peak.forced,
        loose,
        root(doubt * flattery / 2),
        power,
        jnp.maximum(margin, turns * jnp.where(peak.forced > 0, blurred, power > _MOST)),
    )
    change = jnp.stack([new.exponent.real - s.real, new.exponent.imag - s.imag])
    moved += jnp.sum((change / (peak.errors + epsilon(n.dtype) ** 0.4 * fourier.spacing)) ** 2)
    # Errors that shrink fast show that the noise was mostly misfit, which is not yet gone.
    moved += _SHARPENING * (line.errors[1] > 2 * new.errors[1])
    return Step(new, z, start * wave - shared, moved)
