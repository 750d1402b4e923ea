"""Whose shocks make up each series' forecast error (Pesaran and Shin; Diebold and Yilmaz).

With Σ the errors' covariance and Ψ_h the response after h steps, source j has a say of
Σ_h (Ψ_h Σ)²_ij / Σ_jj in target i. Each Ψ_h Σ is a diagonal plus a matrix of low rank.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._ahead import echoes
from tvar_jax.core._fitted import Model
from tvar_jax.core._linalg import reciprocal, rounding_variance
from tvar_jax.core._local_noise import local_noise
from tvar_jax.core._noise import Noise, overlap
from tvar_jax.core._residuals import residuals_of
from tvar_jax.core._response import frozen


class _Effects(NamedTuple):
    """Ψ_h Σ = θ_h diag ψ + [W, sources] cores_h sourcesᵀ."""

    sources: Array  # (N, 2 R)
    cores: Array  # (steps, 3 R, 2 R)
    echo: Array  # (steps,), θ_h
    variances: Array  # (N,), Σ_jj


def _effects(model: Model, noise: Noise, steps: int) -> _Effects:
    W, (modes, K, own), (inside, echo) = model.W, noise, echoes(model, steps)
    identity, zeros = jnp.eye(len(modes), dtype=W.dtype), jnp.zeros_like(modes)
    F = own[:, None] * W @ overlap(W, own)[0].T
    moved = (inside - echo[:, None, None] * identity[None]) @ modes[None]
    shared = echo[:, None, None] * jnp.block([[modes, zeros], [zeros, -identity]])[None]
    cores = jnp.concatenate([jnp.concatenate([moved, 0 * moved], axis=2), shared], axis=1)
    variances = jnp.sum(K @ modes * K, axis=1) + jnp.maximum(own - jnp.sum(F**2, axis=1), 0)
    return _Effects(jnp.hstack([K, F]), cores, echo, variances + rounding_variance(W.dtype))


def influence(model: Model, order: Array, time: Array, *, steps: int) -> Array:
    """The shares (N, N) of targets by sources at that ``time``. Each row adds up to 1."""
    left = residuals_of(model, order)
    noise = local_noise(model, left).at(model.noise, time)
    sources, cores, echo, variances = _effects(frozen(model, left.X[time], steps), noise, steps)
    targets, own = jnp.hstack([model.W, sources]), jnp.diag(noise.own)
    # A series that never varies has only the errors of rounding, and they are its own.
    varies = (model.units.reach > 0).astype(own.dtype)

    def add(total: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
        return total + (targets @ item[0] @ sources.T + item[1] * own) ** 2, None

    says = lax.scan(add, jnp.zeros_like(own), (cores, echo))[0]
    says = says * jnp.outer(varies, varies / variances) + jnp.diag(1 - varies)
    return says * reciprocal(says.sum(axis=1, keepdims=True))


def connectedness(model: Model, order: Array, *, steps: int) -> Array:
    """At each of the T times, the mean share that a series has from the others."""
    left, R = residuals_of(model, order), model.W.shape[1]
    local, varies = local_noise(model, left), (model.units.reach > 0).astype(model.W.dtype)

    def at(time: Array) -> Array:
        noise = local.at(model.noise, time)
        sources, cores, echo, variances = _effects(frozen(model, left.X[time], steps), noise, steps)
        targets = jnp.hstack([model.W, sources])
        gram = sources.T * (varies / variances)[None] @ sources
        every = jnp.sum(
            targets @ jnp.einsum("hab,bc,hdc->ad", cores, gram, cores) * targets, axis=1
        )
        pairs = (model.W[:, :, None] * noise.loadings[:, None]).reshape(-1, R * R)
        own = pairs @ cores[:, :R, :R].reshape(steps, -1).T + jnp.outer(variances, echo)
        others = every - jnp.sum((own - jnp.outer(noise.own, echo)) ** 2, axis=1) / variances
        others = jnp.maximum(others, 0)
        shares = others * reciprocal(others + jnp.sum(own**2, axis=1) / variances)
        return varies @ shares * reciprocal(varies.sum())

    return lax.map(at, jnp.arange(len(left.X), dtype=jnp.int32))
