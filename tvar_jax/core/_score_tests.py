"""Tests of the modes' regression: would more terms explain its errors?

Each is a score test. The terms Z, times slow cosines if their weights may move, are set against the
errors of an unshrunk regression on the other terms. The statistic is a quadratic form in the signs
of the errors of 128 stretches. If nothing is left to explain, each sign is as likely as its
opposite, however the noise's size varies. That gives the form's first three moments, and a χ² law
with the same gives the chance. Several speeds of movement are joined by Cauchy's combination.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core._coefficient import Cause, read_by
from tvar_jax.core._fitted import Model
from tvar_jax.core._linalg import reciprocal, root
from tvar_jax.core._residuals import Residuals, moves, residuals_of, whitener_of
from tvar_jax.core._surprise import log_tail

_STRETCHES, _COSINES = 128, 32
# How much each cosine counts, for movements of up to about 1, 3 and 9 turns over the record.
_SPEEDS = 1 / (1 + (np.arange(_COSINES) / np.array([2, 6, 18])[:, None]) ** 4)


class Outcome(NamedTuple):
    """What a test found."""

    statistic: Array  # (), the score's excess over what chance gives, in standard deviations
    pvalue: Array  # ()
    freedom: Array  # (), the steps less the terms


def _white(A: Array) -> Array:
    """Orthonormal columns that span those of A (T, k), and zeros in the place of the rest."""
    return A @ whitener_of(A.T @ A).T


def _without(A: Array, basis: Array) -> Array:
    once = A - basis @ (basis.T @ A)
    return once - basis @ (basis.T @ once)


def _stretches(rows: Array, counted: Array) -> Array:
    """The ``counted`` of the ``rows`` (T, k) as (n, ⌈T / n⌉, k), with zeros in the room left."""
    n, times = _STRETCHES, jnp.argsort(-counted, stable=True)
    (whole, part), number = (
        jnp.divmod(jnp.count_nonzero(counted).astype(jnp.int32), n),
        np.arange(n + 1, dtype=np.int32),
    )
    edges = number * whole + number * part // n
    index = edges[:-1, None] + np.arange(-(-len(rows) // n), dtype=np.int32)[None]
    taken = jnp.take(rows[times], index, axis=0, mode="clip")
    return jnp.where((index < edges[1:, None])[:, :, None], taken, 0)


def _outcome(
    Y: Array, others: Array, Z: Array, counted: Array, speeds: np.ndarray, odds: Array
) -> Outcome:
    """Y (T, r), orthonormal ``others`` (T, p), Z (T, q), ``speeds`` (g, B) and their ``odds``."""
    dtype, n, count = Y.dtype, _STRETCHES, counted.sum()
    errors = _stretches(_white(_without(Y, others)), counted)
    freedom = count - jnp.sum(others**2)
    others, Z = _stretches(others, counted), _stretches(Z, counted)
    turns = np.pi * np.outer(np.arange(speeds.shape[1]), np.arange(n) + 0.5) / n
    scores, taken = Z.mT @ errors, others.mT @ errors

    def form(cosine: Array) -> Array:
        overlap = jnp.einsum("i,itq,itp->qp", cosine, Z, others)
        each = (cosine[:, None, None] * scores - jnp.einsum("qp,ipr->iqr", overlap, taken)).reshape(
            n, -1
        )
        return each @ each.T

    forms = jnp.tensordot(speeds.astype(dtype), jax.lax.map(form, np.cos(turns).astype(dtype)), 1)
    mean = jnp.trace(forms, axis1=1, axis2=2)
    apart = forms * (1 - np.eye(n, dtype=dtype))[None] * reciprocal(mean)[:, None, None]
    # The regression takes its share of the errors, so signs on what is left give too little.
    excess = (1 + apart.sum(axis=(1, 2))) * freedom * reciprocal(count) - 1
    deviation = root(2 * jnp.sum(apart**2, axis=(1, 2)))
    skew = 8 * jnp.sum(apart @ apart * apart, axis=(1, 2)) * reciprocal(deviation) ** 3
    degrees, scores = 8 / jnp.clip(skew, 0.03, 8**0.5) ** 2, excess * reciprocal(deviation)
    chances = jnp.exp(log_tail(degrees + scores * jnp.sqrt(2 * degrees), degrees))
    chances = jnp.clip(jnp.where(deviation > 0, chances, 1), 1e-30, 0.99)
    pvalue = jnp.arctan2(odds.sum(), odds @ (1 / jnp.tan(np.pi * chances))) / np.pi
    return Outcome(jnp.where(odds > 0, scores, -np.inf).max(), pvalue, freedom)


def _weighted(left: Residuals) -> Residuals:
    weights = (left.counted * jax.lax.rsqrt(left.h))[:, None]
    return left._replace(Y=left.Y * weights, U=left.U * weights)


def _along_path(U: Array, X: Array) -> Array:
    return _white((X[:, :, None] * U[:, None]).reshape(len(U), -1))


def constancy(model: Model, order: Array) -> Outcome:
    """Against one operator and one level for all times."""
    left = _weighted(residuals_of(model, order))
    basis, odds = _white(left.U), jnp.ones(len(_SPEEDS), left.U.dtype)
    return _outcome(left.Y, basis, basis, left.counted, _SPEEDS * (np.arange(_COSINES) > 0), odds)


def causality(model: Model, order: Array, source: Cause, target: Array) -> Outcome:
    """Against no weight of the ``source`` on the one-hot ``target`` (N,), at any lag or time."""
    left, read = _weighted(residuals_of(model, order)), read_by(model, source)
    read *= reciprocal(root(jnp.sum(read**2, axis=0, keepdims=True)))
    Z = left.U @ read
    others = _along_path(left.U - Z @ read.T, left.X)
    speeds = np.concatenate([np.eye(1, _COSINES), _SPEEDS])
    odds = jnp.where(moves(model), np.array([3, 1, 1, 1]), np.array([1, 0, 0, 0])).astype(Z.dtype)
    Y = left.Y @ (target @ model.W)[:, None]
    return _outcome(Y, others, _white(_without(Z, others)), left.counted, speeds, odds)


def whiteness(model: Model, order: Array, *, lags: int) -> Outcome:
    """Against errors that those of the ``lags`` times before do not help to predict."""
    left, ages = _weighted(residuals_of(model, order)), model.amplitudes.ages
    others, (T, R) = _along_path(left.U, left.X), left.Y.shape
    past = jnp.pad(_white(_without(left.Y, others)), ((lags, 0), (0, 0)))
    back = np.arange(1, lags + 1, dtype=np.int32)[None]
    Z = past[jnp.arange(T, dtype=jnp.int32)[:, None] + lags - back]
    Z *= ((ages[:, None] >= back.astype(ages.dtype)).astype(Z.dtype) * left.counted[:, None])[
        :, :, None
    ]
    Z = _without(Z.reshape(T, lags * R), others)
    return _outcome(left.Y, others, Z, left.counted, np.ones((1, 1)), jnp.ones(1, Z.dtype))
