"""The covariance of the errors of all N series, which is never formed.

An error e splits into that of the modes, ε = Wᵀe ~ N(0, h Λ), and the rest, e − K ε. The loadings K
say how each series shares in the modes' errors. The rest is N(0, h diag ψ), held orthogonal to W.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._linalg import (
    AnyArray,
    epsilon,
    reciprocal,
    rounding_variance,
    safe_whitening,
    whitening,
)


class Noise(NamedTuple):
    """The covariance where h_t is 1."""

    modes: AnyArray  # (R, R), Λ
    loadings: AnyArray  # (N, R), K, with Wᵀ K = I
    own: AnyArray  # (N,), ψ

    def whiten(self, W: Array, errors: Array) -> tuple[Array, Array]:
        """The parts (R, T) and (N, T) of ``errors`` (N, T) whose squares are its distance."""
        inside = W.T @ errors
        rest = errors - self.loadings @ inside
        return whitening(self.modes)[0] @ inside, rest * lax.rsqrt(self.own)[:, None]

    def rest_variance(self, W: Array) -> Array:
        """The variance (N,) of each series' rest."""
        return self.own * jnp.maximum(1 - _leverage(W, self.own), 0)

    def rest_normaliser(self, W: Array) -> Array:
        """−2 log of the rest's density at zero."""
        dimensions = len(W) - jnp.sum(jnp.any(W != 0, axis=0)).astype(W.dtype)
        return jnp.log(self.own).sum() - overlap(W, self.own)[1] + dimensions * jnp.log(2 * jnp.pi)


def overlap(W: Array, own: Array) -> tuple[Array, Array]:
    """``whitening`` of Wᵀ diag(ψ) W, in which a mode that the data lacks counts as 1."""
    gram = W.T * own[None] @ W
    dead = jnp.all(W == 0, axis=0).astype(W.dtype)
    return safe_whitening(gram + jnp.diag(dead))


def _leverage(W: Array, own: Array) -> Array:
    return own * jnp.sum((W @ overlap(W, own)[0].T) ** 2, axis=1)


def measure_noise(W: Array, modes: Array, inside: Array, outside: Array, weights: Array) -> Noise:
    """The noise with that Λ, from the errors of the modes (T, R) and of the remainder (N, T).

    ``weights`` (N or 1, T) are 1 / h_t, or zero for an error that does not count.
    """
    dtype = W.dtype
    common = weights.max(axis=0)
    # With few times, the loadings stay near W: the prior is worth as many times as there are modes.
    prior = jnp.sum(jnp.any(W != 0, axis=0)).astype(dtype) + 1
    whitener = whitening(inside.T * common[None] @ inside + prior * modes)[0]
    excess = (outside * common[None] @ inside) @ whitener.T @ whitener
    counts = jnp.sum(weights > 0, axis=1).astype(dtype)
    taken = jnp.minimum(prior - 1, counts / 2)
    variance = jnp.sum(weights * (outside - excess @ inside.T) ** 2, axis=1) * reciprocal(
        counts - taken
    )
    loadings = W + excess
    whole = variance + jnp.sum(loadings @ modes * loadings, axis=1)
    floor = epsilon(dtype) ** 0.4 * whole + rounding_variance(dtype)

    def debias(own: Array, _: None) -> tuple[Array, None]:
        return variance + _leverage(W, own) * (own - floor) + floor, None

    return Noise(modes, loadings, lax.scan(debias, variance + floor, length=8)[0])
