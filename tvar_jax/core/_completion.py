"""Filling scattered gaps for the paper's model, from a low-rank model of the values seen.

The model is s_it = w_i · a_t + noise, with Gaussian priors on w_i and a_t that are estimated along
with it (variational Bayesian PCA). Where values are plentiful this is least squares. A series or a
time with few values falls back on what is usual for the others, and does not overfit.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._compile import compiled
from tvar_jax.core._data import combine, project
from tvar_jax.core._linalg import AnyArray, basis, epsilon, reciprocal, root
from tvar_jax.core._tridiagonal import small_inverse


class Completion(NamedTuple):
    """All that filling a time takes: series (n,) ≈ basis @ a, with a ~ N(mean, covariance)."""

    basis: AnyArray  # (n, R)
    mean: AnyArray  # (R,)
    covariance: AnyArray  # (R, R)
    noise: AnyArray  # (), the variance left over


class _Belief(NamedTuple):
    """Gaussian beliefs about k vectors."""

    means: Array  # (k, R)
    covariances: Array  # (k, R, R)

    @property
    def moments(self) -> Array:
        """The second moments, flattened: (k, R * R)."""
        outer = self.means[:, :, None] * self.means[:, None, :]
        return (outer + self.covariances).reshape(len(outer), -1)

    def pooled(self, weights: Array) -> tuple[Array, Array]:
        """The mean (R,) and covariance (R, R) of the population, with ``weights`` (k,)."""
        shares = weights / weights.sum()
        mean = shares @ self.means
        deviations = _Belief(self.means - mean[None], self.covariances)
        return mean, (shares @ deviations.moments).reshape(len(mean), -1)


def _posterior(grams: Array, sums: Array, prior: tuple[Array, Array], noise: Array) -> _Belief:
    """Solve k normal equations (k, R * R), (k, R) with noise (k,), under one Gaussian prior."""
    (mean, covariance), R = prior, sums.shape[1]
    values, vectors = jnp.linalg.eigh(covariance)
    L = vectors * root(values)[None, :]

    def one(gram: Array, total: Array, variance: Array) -> tuple[Array, Array]:
        gram = gram.reshape(R, R)
        system = L.T @ gram @ L
        variance += 16 * epsilon(L.dtype) * jnp.trace(system) + jnp.finfo(L.dtype).tiny ** 0.5
        gain = L @ small_inverse(system + variance * jnp.eye(R)) @ L.T
        return mean + gain @ (total - gram @ mean), variance * gain

    return _Belief(*jax.vmap(one)(grams, sums, noise))


@compiled("rank")
def begin(S: Array, weight: Array, rank: int) -> tuple[tuple[Array, ...], tuple]:
    """Unweight S, and take a few power steps on it with each series' mean in its gaps."""
    seen = (~jnp.isnan(S)).astype(S.dtype)
    values = jnp.where(seen > 0, S, 0) / weight[:, None]
    emphasis = (weight / weight.max()) ** 2 * jnp.any(values != 0, axis=1)
    counts = seen.sum(axis=1)
    crude = (
        values
        + (seen.max(axis=0, keepdims=True) - seen)
        * (values.sum(axis=1) * reciprocal(counts))[:, None]
    )

    def power_step(_: Array, A: Array) -> Array:
        return jnp.linalg.qr(project(crude, emphasis[:, None] * combine(crude, A.T)).T)[0]

    guess = np.random.default_rng(0).standard_normal((S.shape[1], rank))
    A = lax.fori_loop(0, 8, power_step, basis(jnp.asarray(guess)))
    W = combine(crude, A.T)
    errors = jnp.sum(seen * (values - W @ A.T) ** 2, axis=1)
    noise = emphasis @ errors * reciprocal(emphasis @ counts)
    state = (
        _Belief(W, jnp.zeros((len(W), rank, rank))),
        _Belief(A, jnp.zeros((len(A), rank, rank))),
        (errors + noise) / (counts + 1),
        noise,
    )
    return (values, seen, emphasis, counts, jnp.sum(values**2, axis=1)), state


@compiled()
def improve(data: tuple[Array, ...], state: tuple) -> tuple:
    """Update the beliefs about every time, then about every series, then the noise."""
    values, seen, emphasis, counts, squares = data
    series, times, own_noise, noise = state
    grams = project(seen, emphasis[:, None] * series.moments).T
    sums = project(values, emphasis[:, None] * series.means).T
    prior = times.pooled(jnp.any(grams != 0, axis=1).astype(grams.dtype))
    times = _posterior(grams, sums, prior, jnp.broadcast_to(noise, len(sums)))

    grams, sums = combine(seen, times.moments.T), combine(values, times.means.T)
    series = _posterior(grams, sums, series.pooled(emphasis), own_noise)
    errors = squares - 2 * jnp.sum(series.means * sums, 1) + jnp.sum(series.moments * grams, 1)
    errors = jnp.maximum(errors, 0)
    noise = emphasis @ errors / (emphasis @ counts)
    return series, times, (errors + noise) / (counts + 1), noise


@compiled()
def usual(data: tuple[Array, ...], times: _Belief) -> tuple[Array, Array]:
    """The mean and the covariance of the amplitudes, over the times that hold a value."""
    _, seen, emphasis, *_ = data
    return times.pooled(jnp.any(seen * emphasis[:, None] > 0, axis=0).astype(float))


@compiled()
def complete(model: Completion, S: Array) -> Array:
    """S (n, k) with its NaN replaced, each time from its own values alone."""
    seen = ~jnp.isnan(S)
    W = jnp.asarray(model.basis, S.dtype)
    outer = (W[:, :, None] * W[:, None, :]).reshape(len(W), -1)
    grams, sums = project(seen.astype(S.dtype), outer).T, project(jnp.where(seen, S, 0), W).T
    noise = jnp.broadcast_to(model.noise, len(sums))
    times = _posterior(grams, sums, (model.mean, model.covariance), noise)
    return jnp.where(seen, S, W @ times.means.T)
