"""The Fourier coefficients around a peak, as sums over a fixed number of cells.

Cells are single frequencies near the peak, and widen away from it. So fitting a peak costs the same
however broad it is and however long the record.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core._fourier import Fourier, sums_before
from tvar_jax.core._linalg import phasor, reciprocal, squared

_SIDE = 48  # cells on each side of the peak
_WIDTHS = 16  # of the peak, on each side of it, that the band holds at least


class Band(NamedTuple):
    """M cells of the transforms of y_{t−1} and of u_t = y_t − exp(s) y_{t−1}."""

    gram: Array  # (M, 5, 5), complex: the products of the three ``end_shapes`` and of those two
    counts: Array  # (M,), of frequencies
    frequencies: Array  # (M,), rising
    known: Array  # (M,), the power of other oscillations
    exponent: Array  # (), complex: that s
    n: Array  # (), times
    joins: Array  # (), the share of them at which another trial begins


def edges_of(frequency: Array, width: Array, fourier: Fourier) -> Array:
    """The first frequency (M + 1,) of each cell, by number, around a peak of that ``width``."""
    reach = _SIDE * 2 ** jnp.ceil(
        jnp.log2(jnp.maximum(_WIDTHS * width / fourier.spacing / _SIDE, 1))
    )
    side = np.arange(-_SIDE, _SIDE + 1, dtype=width.dtype)
    offsets = jnp.round(side + (reach - _SIDE) * (side / _SIDE) ** 3)
    return jnp.clip(jnp.round(frequency / fourier.spacing) + offsets, 1, fourier.n // 2 + 1)


def end_shapes(frequencies: Array, exponent: Array, sizes: Array, n: Array) -> Array:
    """What the start adds to u's coefficients (3, M), and a jump and a kink of ``sizes`` (2,).

    Smooth noise has so little power at high frequencies that the jump and the kink from its end to
    its start outweigh it. A line's tails have the same shapes, and would bend to cancel them.
    """
    turn = phasor(-frequencies)
    once = (1 - turn.conj()) * reciprocal(squared(1 - turn))
    jump = (1 - turn * jnp.exp(exponent)) * once
    return jnp.stack([jnp.ones_like(once), sizes[0] * jump, sizes[1] * jump * once]) * n**-0.5


def gathered(
    Y: Array,
    U: Array,
    known: Array,
    edges: Array,
    exponent: Array,
    sizes: Array,
    n: Array,
    joins: Array,
) -> Band:
    """The band of those ``edges``, from the coefficients (T,) and the ``known`` power (T,)."""
    T, counts = len(Y), jnp.diff(edges)
    within = (jnp.arange(T) >= edges[0]) & (jnp.arange(T) < edges[-1])
    rows = jnp.stack([Y, U, Y.conj() * U, squared(Y) + 1j * squared(U), known]) * within
    # Summed from each side towards the peak, small terms are not lost beside large ones.
    left = sums_before(rows, edges[: _SIDE + 1])
    right = sums_before(rows[:, ::-1], T - edges[_SIDE:])
    Y, U, crossed, both, known = jnp.concatenate([jnp.diff(left), -jnp.diff(right)], axis=1)
    frequencies = np.pi * jnp.clip(edges[:-1] + edges[1:] - 1, 2, n) / n
    ends, share = end_shapes(frequencies, exponent, sizes, n).T, reciprocal(counts)
    means = jnp.concatenate([ends, jnp.stack([Y * share, U * share], axis=1)], axis=1)
    gram = counts[:, None, None] * means.conj()[:, :, None] * means[:, None, :]
    own = jnp.stack([both.real, crossed, crossed.conj(), both.imag], axis=1).reshape(-1, 2, 2)
    gram = jnp.where((counts > 1)[:, None, None], gram.at[:, 3:, 3:].set(own), gram)
    return Band(gram, counts, frequencies, jnp.abs(known.real) * share, exponent, n, joins)
