"""The noise around gaps, as the errors on both sides of them show it.

The log variance of each error is a regression on a few signs of it, fitted by likelihood. On data
whose noise is even, every coefficient is near zero, and so every weight is near one.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._lags import filtered
from tvar_jax.core._linalg import cutoff, reciprocal, rounding_variance, whitening

_WILD = 4  # times the mean squared error: no error counts for more, so that none outweighs many
_LOWEST = 0.1  # of the mean level: a level that is itself estimated is not known to be lower
_NEAR = np.exp(-np.arange(8) / 4)
_PRIOR = 50  # errors, which is what it takes to know a variance to a fifth
_ROUNDS = 12


def _usual(sizes: Array, counts: Array, kernel: Array) -> Array:
    """The mean (T,) of errors that add up to ``sizes`` (T,), under a ``kernel`` (d,) on both sides.

    The prior is worth one time at the kernel's mean weight, and has a mean of 1.
    """
    both = jnp.stack([sizes, counts, sizes[::-1], counts[::-1]])
    sums = jnp.maximum(filtered(both, kernel[:, None])[:, 0], 0)
    prior = kernel @ kernel * reciprocal(kernel.sum()) + cutoff(sizes.dtype) ** 0.5
    total, count = sums[:2] + sums[2:, ::-1] + prior
    return total / count


def _likeliest(X: Array, sizes: Array, shown: Array) -> Array:
    """The log variances (k,), linear in X (p, k), of errors of these squared ``sizes`` (k,)."""
    whitener = whitening(X * shown[None] @ X.T + _PRIOR * jnp.eye(len(X), dtype=X.dtype))[0]

    def score(powers: Array, _: None) -> tuple[Array, None]:
        ratios = sizes * jnp.exp(-powers @ X)
        pull = X @ (ratios * shown.sum() * reciprocal(ratios.sum()) - shown) - _PRIOR * powers
        # Half steps, since the curvature is only known on average.
        return powers + whitener.T @ (whitener @ pull) / 2, None

    return lax.scan(score, jnp.zeros_like(X[:, 0]), length=_ROUNDS)[0] @ X


def weights_of(rows: Array, errors: Array, shown: Array, c: Array, backward: Array) -> Array:
    """One over the deviation (n, T) of each of the ``errors`` of ``rows``, beside the usual.

    Only those count that are ``shown`` (n, T). The signs are the level, since the noise of counts
    grows with it: of the value, of those that the filter ``c`` read to predict it, and of all the
    series. And they are the size of all the errors nearby, and at the lags of c.
    """
    shares = shown * reciprocal(shown.sum(axis=1))[:, None]
    power = jnp.sum(shares * errors**2, axis=1, keepdims=True)
    live = (power > rounding_variance(rows.dtype)).astype(rows.dtype)
    shown, sizes = shown * live, errors**2 * reciprocal(power, live > 0)
    sizes = shown * sizes / (1 + sizes / _WILD)
    sizes *= shown.sum() * reciprocal(sizes.sum())
    each, echoes = reciprocal(live.sum()), c**2 * reciprocal(c @ c)

    above = live * (rows - jnp.min(jnp.where(shown > 0, rows, rows.max()), axis=1, keepdims=True))
    level = jnp.maximum(above, 0) * reciprocal(jnp.sum(shares * above, axis=1, keepdims=True))
    read = filtered(jnp.where(backward, level[:, ::-1], level), echoes[:, None])[:, 0]
    read = jnp.maximum(jnp.where(backward, read[:, ::-1], read), 0)
    signs = [some + _LOWEST for some in (level, read, each * level.sum(axis=0))]
    for kernel in (jnp.asarray(_NEAR, rows.dtype), echoes):
        signs.append(_usual(each * sizes.sum(axis=0), each * shown.sum(axis=0), kernel))
    X = jnp.stack([jnp.broadcast_to(jnp.log(sign), rows.shape) for sign in signs])
    X = live[None] * (X - jnp.sum(X * shares[None], axis=2, keepdims=True))
    logs = _likeliest(X.reshape(len(X), -1), sizes.ravel(), shown.ravel())
    weights = jnp.exp(-logs / 2).reshape(rows.shape)
    weighed = jnp.sum(shares * (weights * errors) ** 2, axis=1, keepdims=True)
    return weights * jnp.sqrt(power * reciprocal(weighed, live > 0) + 1 - live)


def mixing(errors: Array, held: Array, series: Array) -> Array:
    """The matrix (k, k) that whitens ``errors`` (k, T), which the model takes to be white already.

    That belief is worth as many times as there are ``series``. Only the times ``held`` (T,) count.
    """
    prior = series + 1
    scatter = errors * held[None] @ errors.T
    scatter += jnp.diag(prior + 8 * cutoff(errors.dtype) * jnp.diagonal(scatter))
    return whitening(scatter / (held.sum() + prior))[0]
