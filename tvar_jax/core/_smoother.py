"""The Kalman smoother of a random walk x_t, which begins as N(0, I).

What the data says of x_t is a factor exp(b_tᵀ x_t − ½ x_tᵀ H_t x_t), and the step to the next time
has the covariance q_t I. The recursion is in information form, and holds for q_t = 0 too.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._prefixes import by_platform, prefixes
from tvar_jax.core._tridiagonal import eliminate, product, times


class Path(NamedTuple):
    """The posterior of n points of a walk in k dimensions."""

    mean: Array  # (n, k)
    covariance: Array  # (n, k, k)
    pull: Array  # (n, k), the expected step to the next time, over q_t
    grip: Array  # (n,), how many of that step's k numbers the data pins, over q_t
    log_mass: Array  # (), the log of the prior's expectation of all the factors


def _pass_on(passed: Array, item: tuple[Array, Array]) -> tuple[Array, Any]:
    """From what earlier times say of x_t, as [J, h] (k, k + 1), to what all say of the next."""
    (given, q), k = item, len(passed)
    known = passed + given
    M, log = eliminate(jnp.eye(k, dtype=q.dtype) + q * known[:, :k])
    passed = product(M, known)
    return passed, (M, passed, log - q * jnp.sum(known[:, k] * passed[:, k]))


def _forward(start: Array, given: Array, q: Array) -> tuple[Array, Any]:
    return lax.scan(_pass_on, start, (given, q))


class _Link(NamedTuple):
    """A stretch of times, given the x that follows it.

    Its first point is N(A x + c, C), and its data says exp(hᵀ x − ½ xᵀ J x). These are the elements
    of Särkkä and García-Fernández's parallel filter, with time run backwards.
    """

    A: Array
    c: Array
    C: Array
    J: Array
    h: Array


def _linked(early: _Link, late: _Link) -> _Link:
    D = jnp.linalg.inv(jnp.eye(len(late.c), dtype=late.c.dtype) + product(late.C, early.J))
    AD, DA = product(early.A, D), product(D, late.A)
    return _Link(
        product(AD, late.A),
        times(AD, late.c + times(late.C, early.h)) + early.c,
        product(product(AD, late.C), early.A.T) + early.C,
        product(DA.T, product(early.J, late.A)) + late.J,
        times(DA.T, early.h - times(early.J, late.c)) + late.h,
    )


def _forward_at_once(start: Array, given: Array, q: Array) -> tuple[Array, Any]:
    k, each = len(start), jax.vmap(_pass_on)
    M, own, _ = each(jnp.zeros_like(given).at[0].set(start), (given, q))[1]
    J, h = own[:, :, :k], own[:, :, k]
    links = prefixes(_linked, _Link(M, q[:, None] * h, q[:, None, None] * M, J, h))
    passed = jnp.concatenate([links.J, links.h[:, :, None]], axis=2)
    passed, results = each(jnp.concatenate([start[None], passed[:-1]]), (given, q))
    return passed[-1], results


def _backward(last: tuple[Array, Array], M: Array, c: Array, C: Array) -> tuple[Array, Array]:
    """The means and covariances, if each point is N(M x + c, C) given the next, x."""

    def step(later: tuple[Array, Array], link: tuple[Array, ...]) -> tuple[Any, Any]:
        return (_carried(later, link),) * 2

    return lax.scan(step, last, (M, c, C), reverse=True)[1]


def _carried(later: tuple[Array, ...], link: tuple[Array, ...]) -> tuple[Array, Array]:
    (x, V), (M, c, C) = later, link
    return times(M, x) + c, product(product(M, V), M.T) + C


def _backward_at_once(last: tuple[Array, Array], *links: Array) -> tuple[Array, Array]:
    def then(late: tuple[Array, ...], early: tuple[Array, ...]) -> tuple[Array, ...]:
        return product(early[0], late[0]), *_carried(late[1:], early)

    whole = prefixes(then, tuple(each[::-1] for each in links))
    return jax.vmap(_carried, (None, 0))(last, tuple(each[::-1] for each in whole))


def smooth(H: Array, b: Array, q: Array) -> Path:
    """The posterior for H (n, k, k), b (n, k) and q (n,), whose last entry is not used."""
    n, k = b.shape
    if not k:
        return Path(b, H, b, 0 * q, 0 * q.sum())
    q = jnp.where(jnp.arange(n) < n - 1, q, 0)
    start, given = jnp.eye(k, k + 1, dtype=b.dtype), jnp.concatenate([H, b[:, :, None]], axis=2)
    end, (M, passed, logs) = by_platform(_forward, _forward_at_once, start, given, q)
    J, h = passed[:, :, :k], passed[:, :, k]
    last, log = eliminate((end[:, :k] + end[:, :k].T) / 2)
    x_last = last @ end[:, k]
    links = M, q[:, None] * h, q[:, None, None] * M
    X, C = by_platform(_backward, _backward_at_once, (x_last, last), *links)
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
