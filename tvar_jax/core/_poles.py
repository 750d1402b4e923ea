"""The poles of an operator, one at a time and with no general eigenvalue solver.

s is a pole, with the pattern φ, where T(s) φ = 0 for T(s) = exp(s) (I − Σ_j A_j exp(−j s)). Near
any point T is a straight line in exp(s), and at order 1 exactly so. Inverse iteration on that line
gives the nearest pole.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._linalg import epsilon, squared, swept, unit

_ITERATIONS = 6
_DEEPEST = 12.0  # e-foldings over the lags, beyond which a weight could overflow
_MEETING = 1e-3  # the cosine between a pole's left and right vectors, under which it is damped


class Nearest(NamedTuple):
    """The pole near s. A change C of the operator moves its exponential by left @ C @ state."""

    shift: Array  # (), complex: exp(pole) − exp(s)
    left: Array  # (R,), complex
    right: Array  # (R,), complex: its pattern, of length one
    state: Array  # (P,), complex


def nearest(B: Array, bank: Array, exponent: Array, pattern: Array) -> Nearest:
    """The pole of B (R, P) on the filters ``bank`` (d, m), from an exponent and a pattern (R,)."""
    (R, _), (d, m) = B.shape, bank.shape
    lags, eps = jnp.arange(d, dtype=B.dtype), epsilon(B.dtype)
    waves = jnp.exp(
        lax.complex(jnp.minimum(-exponent.real * lags, _DEEPEST), -exponent.imag * lags)
    )
    turn, identity = jnp.exp(exponent), jnp.eye(R, dtype=B.dtype)
    gains = jnp.stack([waves, -lags * waves / turn]) @ bank
    value, slope = jnp.sum(gains[:, None, :, None] * B[:, 1:].reshape(R, m, R), axis=2)
    # A little to one side, the line has an inverse even where s is a pole already.
    T, rate = turn * identity - value, identity - slope
    aside = T + eps**0.25 * turn * rate
    gram = aside.conj().T @ aside
    ridge = 16 * eps * squared(aside).sum() + eps**2
    inverse = swept(gram + ridge * identity, R)[0] @ aside.conj().T
    both = jnp.stack([(rate @ inverse).T, inverse @ rate])

    def iterate(vectors: Array, _: None) -> tuple[Array, None]:
        return jax.vmap(unit)(jnp.sum(both * vectors[:, None], axis=2)), None

    left, right = lax.scan(iterate, jnp.stack([pattern.conj(), pattern]), length=_ITERATIONS)[0]
    # Where two poles meet, this is zero and the true derivative is infinite.
    overlap = left @ rate @ right
    left *= overlap.conj() / (squared(overlap) + _MEETING**2)
    return Nearest(
        -left @ T @ right, left, right, jnp.pad(jnp.outer(gains[0], right).ravel(), (1, 0))
    )
