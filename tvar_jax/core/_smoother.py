"""The Kalman smoother of a random walk x_t, which begins as N(0, I).

What the data says of x_t is a factor exp(b_tᵀ x_t − ½ x_tᵀ H_t x_t), and the step to the next time
has the covariance q_t I. The recursion is in information form, and holds for q_t = 0 too.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._tridiagonal import eliminate, product, times


class Path(NamedTuple):
    """The posterior of n points of a walk in k dimensions."""

    mean: Array  # (n, k)
    covariance: Array  # (n, k, k)
    pull: Array  # (n, k), the expected step to the next time, over q_t
    grip: Array  # (n,), how many of that step's k numbers the data pins, over q_t
    log_mass: Array  # (), the log of the prior's expectation of all the factors


def smooth(H: Array, b: Array, q: Array) -> Path:
    """The posterior for H (n, k, k), b (n, k) and q (n,), whose last entry is not used."""
    (n, k), identity = b.shape, jnp.eye(b.shape[1], dtype=b.dtype)
    if not k:
        return Path(b, H, b, 0 * q, 0 * q.sum())
    q = jnp.where(jnp.arange(n) < n - 1, q, 0)

    def forward(passed: Array, item: tuple[Array, Array]) -> tuple[Array, Any]:
        known = passed + item[0]
        M, log = eliminate(identity + item[1] * known[:, :k])
        passed = product(M, known)
        return passed, (M, passed, log - item[1] * jnp.sum(known[:, k] * passed[:, k]))

    start, given = jnp.eye(k, k + 1, dtype=b.dtype), jnp.concatenate([H, b[:, :, None]], axis=2)
    end, (M, passed, logs) = lax.scan(forward, start, (given, q))
    J, h = passed[:, :, :k], passed[:, :, k]
    last, log = eliminate((end[:, :k] + end[:, :k].T) / 2)
    x_last = last @ end[:, k]

    def backward(later: tuple[Array, Array], item: tuple[Array, ...]) -> tuple[Any, Any]:
        (x, C), (M_t, h_t, q_t) = later, item
        now = times(M_t, x) + q_t * h_t, product(product(M_t, C), M_t) + q_t * M_t
        return now, now

    X, C = lax.scan(backward, (x_last, last), (M, h, q), reverse=True)[1]
    X_next, C_next = jnp.roll(X, -1, axis=0), jnp.roll(C, -1, axis=0)
    grip = jnp.trace(J, axis1=1, axis2=2) - jnp.sum(jax.vmap(product)(J, C_next) * J, axis=(1, 2))
    inner = (jnp.arange(n) < n - 1).astype(b.dtype)
    return Path(
        X,
        C,
        inner[:, None] * (times(J, X_next) - h),
        inner * jnp.maximum(grip, 0),
        (end[:, k] @ x_last - log - logs.sum()) / 2,
    )
