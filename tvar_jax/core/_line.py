"""An oscillation of the modes' amplitudes, and the stretch of time on which it is measured."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._fourier import Fourier
from tvar_jax.core._glide import KNOTS, Glide
from tvar_jax.core._linalg import AnyArray, root
from tvar_jax.core._peak import detuning

_SELDOM = 2.576  # the normal quantile of one false alarm in 200 records


class Unbroken(NamedTuple):
    """n times that follow each other, at the head of arrays of T."""

    fourier: Fourier
    linked: Array  # (T,), 1 at a time that goes on from the one before it
    joins: Array  # (), the share of the times at which another trial begins
    seen: Array  # (), the share of them that holds a value
    modes: Array  # (), how many of the amplitudes vary


class Line(NamedTuple):
    """Its part of the amplitudes is 2 Re(z_t pattern). Of several, each array has a first axis."""

    exponent: Array  # (), complex: the growth, plus i times the frequency
    errors: Array  # (2,), of those two
    glide: Glide
    pattern: AnyArray  # (R,), complex, of length one
    forced: Array  # (), 1 if noise keeps it going
    loose: Array  # (), the mean of |z_t|², less the ringing of its start
    blur: Array  # (), a usual error of |z_t|
    power: Array  # (), the mean square of its part; zero in a place that is empty
    margin: Array  # (), its evidence, over the least that chance does not give

    @classmethod
    def blank(cls, R: int, dtype: np.dtype) -> "Line":
        """An empty place."""
        zero, knots = jnp.zeros((), dtype), jnp.zeros((2, KNOTS), dtype)
        pattern = jnp.repeat(lax.complex(zero, zero), R)
        exponent, errors = lax.complex(zero, zero + 1), jnp.ones(2, dtype)
        return cls(exponent, errors, Glide(knots, knots), pattern, *[zero] * 5)

    def width(self, stretch: Unbroken) -> Array:
        """How far from its frequency the part that does not ring reaches."""
        return jnp.abs(self.exponent.real) + stretch.joins

    def loose_power(self, stretch: Unbroken, weights: Array) -> Array:
        """The spectra (..., T) of that part of J lines, summed under ``weights`` (..., J)."""
        fourier = stretch.fourier
        widths = self.width(stretch) + root(self.glide.knots[:, 1].var(axis=1)) + 1 / fourier.n
        centres = lax.complex(-widths, self.exponent.imag)[:, None]
        heights = -jnp.expm1(-2 * widths) * self.loose
        return (weights * heights) @ (1 / detuning(centres, fourier.frequencies, fourier.n))


def chance(freedom: Array, tries: Array | float) -> Array:
    """The χ² that the best of so many ``tries`` seldom reaches, after Wilson and Hilferty."""
    spread = 2 / (9 * jnp.maximum(freedom, 1))
    # The square of a normal quantile is nearly a straight line in the logarithm of its tail.
    square = _SELDOM**2 + 1.86 * jnp.log(tries)
    return freedom * (1 - spread + jnp.sqrt(square * spread)) ** 3
