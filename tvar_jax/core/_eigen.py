"""The leading eigenvectors of a few positive semidefinite operators at once, by block iteration.

This is the locally optimal block method (LOBPCG). A block of vectors is an array (p, k, T): one
row a vector, for each of p operators, so that a single pass over the data serves them all.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._compile import precise
from tvar_jax.core._linalg import cutoff, epsilon, peak_signs, reciprocal, root, rotation_rates

Operator = Callable[[Any, Array], Array]

_PATIENCE = 12  # steps without progress, after which only rounding is left
_DERIVATIVE_STEPS = 1000


class _Iterate(NamedTuple):
    """Orthonormal rows (p, 2 b, T), the b best first and the last step after, with their images."""

    rows: Array
    images: Array
    values: Array


def _orthonormal(*blocks: Array) -> Array:
    """Orthonormalise the rows in order. Reflections give new directions for dependent rows."""
    return jnp.linalg.qr(jnp.concatenate(blocks, axis=1).mT)[0].mT


def _ritz(H: Array) -> tuple[Array, Array]:
    """The singular values (k,) and vectors, as rows (k, k), of a square root of H (k, k).

    A plain eigh of H would lose the small modes beside a large mean.
    """
    scales = root(jnp.diagonal(H))
    scales = jnp.maximum(scales, cutoff(H.dtype) * scales.max())
    values, vectors = jnp.linalg.eigh(H * reciprocal(jnp.outer(scales, scales)))
    _, values, rows = jnp.linalg.svd(root(values)[:, None] * vectors.T * scales[None, :])
    return values, rows


def _select(rows: Array, images: Array, b: int) -> _Iterate:
    """Keep the b best combinations of the rows, and the direction in which they moved."""
    values, best = jax.vmap(_ritz)(rows @ images.mT)
    best = best[:, :b]
    mix = _orthonormal(best, best.at[:, :, :b].set(0))
    return _Iterate(mix @ rows, mix @ images, values[:, :b])


def _iterate(apply: Callable[[Array], Array], guess: Array, count: int) -> tuple[Array, Array]:
    """Improve ``guess`` (p, b, T), with T at least 3 b, until its first rows are eigenvectors.

    There is no cap on the steps. They go on while the misses shrink or the values rise.
    """
    b, tolerance = guess.shape[1], 8 * epsilon(guess.dtype)

    def residuals(search: _Iterate) -> Array:
        rows, images = search.rows[:, :b], search.images[:, :b]
        for _ in range(2):  # The rows drift from orthonormal, and one projection would show it.
            images -= (images @ rows.mT) @ rows
        return images

    def advance(carry: tuple[_Iterate, Array, Array]) -> tuple[_Iterate, Array, Array]:
        before, least, idle = carry
        new = _orthonormal(before.rows, residuals(before))[:, 2 * b :]
        rows = jnp.concatenate([before.rows, new], axis=1)
        search = _select(rows, jnp.concatenate([before.images, apply(new)], axis=1), b)
        top, values = search.values[:, :1], search.values[:, :count]
        sizes = top * jnp.maximum(values, cutoff(guess.dtype) * top)
        miss = jnp.max(jnp.linalg.norm(residuals(search)[:, :count], axis=2) * reciprocal(sizes))
        rising = jnp.any(values > before.values[:, :count] + tolerance * top)
        search = search._replace(values=jnp.maximum(search.values, before.values))
        closer = miss < 0.9 * least
        return search, jnp.where(closer, miss, least), jnp.where(closer | rising, 0, idle + 1)

    # One power step confines a dominant mode, and so the rounding that it causes, to the first row.
    rows = _orthonormal(apply(guess), guess)
    start = _Iterate(rows, apply(rows), jnp.zeros(guess.shape[:2], guess.dtype))
    search = lax.while_loop(
        lambda carry: (carry[1] > tolerance) & (carry[2] < _PATIENCE),
        advance,
        (start, jnp.array(jnp.inf, guess.dtype), jnp.int32(0)),
    )[0]
    return search.rows[:, :count], search.values[:, :count]


def random_guess(p: int, count: int, T: int) -> np.ndarray:
    """A fixed start (p, b, T). Its spare rows speed up convergence where the spectrum is flat."""
    return np.random.default_rng(0).standard_normal((p, count + 2, T))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
@precise
def iterated_vectors(operator: Operator, count: int, operands: Any, guess: Array) -> Array:
    """The first ``count`` eigenvectors (p, count, T) of ``operator(operands, ·)``.

    Each has its largest entry positive. Those of a zero eigenvalue, being arbitrary, are zero.
    """
    _, b, T = guess.shape
    padding = ((0, 0), (0, 0), (0, max(3 * b - T, 0)))
    vectors, values = _iterate(
        lambda rows: jnp.pad(operator(operands, rows[:, :, :T]), padding),
        jnp.pad(guess, padding),
        count,
    )
    vectors = vectors[:, :, :T]
    keep = values > cutoff(guess.dtype) * values[:, :1]
    return vectors * jnp.where(keep, jax.vmap(peak_signs)(vectors.mT), 0)[:, :, None]


@iterated_vectors.defjvp
@precise
def _leading_vectors_jvp(
    operator: Operator, count: int, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    operands, guess = primals
    vectors = iterated_vectors(operator, count, operands, guess)
    images, pushes = jax.jvp(lambda given: operator(given, vectors), (operands,), (tangents[0],))
    values = jnp.sum(vectors * images, axis=2)
    inverses = reciprocal(values)[:, :, None]

    def outside(rows: Array) -> Array:
        return rows - (rows @ vectors.mT) @ vectors

    def shifted(rows: Array) -> Array:
        # I - K / λ beyond the kept vectors. The margin keeps it definite when λ is repeated there.
        margin = 1 + 4 * cutoff(rows.dtype)
        return margin * rows - inverses * outside(operator(operands, outside(rows)))

    def solve(apply: Callable[[Array], Array], b: Array) -> Array:
        return jax.scipy.sparse.linalg.cg(apply, b, tol=cutoff(b.dtype), maxiter=_DERIVATIVE_STEPS)[
            0
        ]

    # This solve runs to convergence, so it may be transposed as if it were exact.
    beyond = lax.custom_linear_solve(shifted, inverses * outside(pushes), solve, symmetric=True)
    within = jax.vmap(rotation_rates)(values, vectors @ pushes.mT).mT @ vectors
    return vectors, within + beyond
