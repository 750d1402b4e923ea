"""An oscillation's pattern, and its lens: the combination of the modes through which it is read."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._linalg import cutoff, diagonal, epsilon, reciprocal, squared, swept, unit
from tvar_jax.core._line import Line, Unbroken, chance
from tvar_jax.core._peak import detuning
from tvar_jax.core._poles import nearest

_ITERATIONS = 4


class View(NamedTuple):
    """The amplitudes a_t hold z_t pattern, and lens @ a_t is z_t and noise."""

    pattern: Array  # (R,), complex, of length one
    lens: Array  # (R,), complex


def clearest(
    X: Array, wave: Array, weights: Array, line: Line, stretch: Unbroken, held: Array
) -> View:
    """That in which the ``line`` stands highest over the rest of the coefficients X (R, T).

    ``wave`` (T,) are those of its ringing, and ``weights`` (T,) even out the noise in its band.
    The pattern may be ``held``: until its glide is known, it would mix with any other in the band.
    """
    fourier, eps = stretch.fourier, epsilon(weights.dtype)
    # Where the noise is lower than at the line, its tails hold the leakage of other lines too.
    own = jnp.minimum(weights, weights[jnp.argmax(squared(wave) * (weights > 0))])
    energy = own @ squared(wave) + eps
    rung = X @ (own * wave.conj()) / energy
    left = X - jnp.outer(rung, wave)
    width = 2 * (line.width(stretch) + fourier.spacing * line.forced) ** 2
    near = width / (width + detuning(1j * line.exponent.imag, fourier.frequencies, fourier.n))
    inner, outer = left * (weights * jnp.stack([near, 1 - near]))[:, None] @ left.conj().T
    inner += energy * jnp.outer(rung, rung.conj())
    # A lens that is free to cancel the noise flatters a weak line, so that one gets less freedom.
    sizes, count = diagonal(outer).real, jnp.sum(weights > 0).astype(weights.dtype)
    loading = sizes * (stretch.modes / (count + 1) + jnp.maximum(line.margin, 1) ** -2)
    clear = swept(outer + jnp.diag(loading + eps**0.5 * sizes.sum() + eps**2), len(X))[0]

    def iterate(pattern: Array, _: None) -> tuple[Array, None]:
        return unit(inner @ (clear @ pattern)), None

    pattern = lax.scan(iterate, line.pattern, length=_ITERATIONS)[0]
    pattern = jnp.where(held, line.pattern, pattern)
    lens = (clear @ pattern).conj()
    return View(pattern, lens * reciprocal((lens @ pattern).real))


def turning(rows: Array, line: Line, stretch: Unbroken) -> tuple[View, Array]:
    """That of a broad ``line`` which turns one pattern of ``rows`` (R, T) into another; a margin.

    Such an oscillation may raise no peak in any one series, and shows only in how the modes lead
    each other. So its view is that of their regression on the time before. The margin is how far
    that regression's pole lies from the real axis, over what R real decays give by chance.
    """
    R, eps, n = len(rows), epsilon(rows.dtype), stretch.fourier.n
    both = jnp.concatenate([jnp.roll(rows, 1, axis=1), rows]) * stretch.linked
    ridge = cutoff(rows.dtype) * jnp.sum(both**2) + eps
    sums = swept(both @ both.T + ridge * np.eye(2 * R, dtype=rows.dtype), R)[0]
    B, bank = jnp.pad(sums[:R, R:].T, ((0, 0), (1, 0))), jnp.ones((1, 1), rows.dtype)
    shift, left, right, _ = nearest(B, bank, line.exponent, line.pattern)
    pole = jnp.exp(line.exponent) + shift
    errors = jnp.concatenate([-pole * left, left]) @ both
    squares = squared(errors).sum() + eps
    # Errors that persist tell less than independent ones.
    memory = jnp.clip((errors[1:] @ errors[:-1].conj()).real / squares, 0, 0.99)
    variance = squares * (right.conj() @ sums[:R, :R] @ right).real / (2 * n * stretch.seen)
    score = jnp.maximum(pole.imag, 0) ** 2 * (1 - memory) / (1 + memory) / (variance + eps)
    near = jnp.abs(jnp.angle(pole + eps) - line.exponent.imag) < line.exponent.imag / 3
    return View(right, left), near * score / chance(jnp.maximum(stretch.modes, 2), 1.0)
