"""The first half of ``estimate``: from N series to a summary whose size does not depend on N.

The summary is itself a small data set. It has a fixed sample of the series, and R combinations of
all the others that complete the modes' amplitudes. Streamed and sharded fits build the same one.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core._eigen import iterated_vectors, random_guess
from tvar_jax.core._linalg import (
    AnyArray,
    epsilon,
    left_vectors,
    library,
    reciprocal,
    root,
)

SAMPLED = 128  # series: enough that the count of independent ones is seldom limited by it
_LONG = 2**14  # times
_SMALL_GRAM = 256
_TIE = 1e-6  # Symmetric fields have equal peaks of both signs, and rounding must not pick one.


class Summary(NamedTuple):
    """n rows of T times, in units in which a snapshot's mean square is one."""

    rows: AnyArray  # (n, T), with a guess in each gap
    W: AnyArray  # (n, R), orthonormal but for columns of zeros
    say: AnyArray  # (n,), 1 for a series, and 0 for a combination
    ages: AnyArray  # (T,), the times before each in its trial; negative in padding
    held: AnyArray  # (T,), bool: whether the time holds any value
    stands_for: AnyArray  # (), the series for which each of the sample stands
    level: AnyArray  # (), 1 if the state has a constant, and otherwise 0
    inputs: AnyArray  # (T, Q), in the model's units
    rounds: AnyArray = 0  # (), how often the gaps have been filled anew


def sampled(N: int, T: int) -> np.ndarray:
    """The series of the sample. A long record has a half or a quarter as many, for memory."""
    halvings = 0 if N <= SAMPLED else (T > _LONG) + (T > 2 * _LONG)
    return np.sort(np.random.default_rng(0).permutation(N)[: SAMPLED >> halvings])


def condensed(sample: AnyArray, W: AnyArray, amplitudes: AnyArray) -> tuple[AnyArray, ...]:
    """The rows, W and say of the summary of more than ``SAMPLED`` series.

    ``sample`` (n, T) and W (n, R) are those of the sample, and ``amplitudes`` (R, T) those of all.
    """
    xp, R = library(sample, W, amplitudes), W.shape[1]
    live = xp.any(amplitudes != 0, axis=1).astype(W.dtype)
    gram = xp.diag(live + 64 * epsilon(W.dtype)) - W.T @ W
    factor = xp.linalg.cholesky(gram)
    others = xp.linalg.solve(factor, amplitudes - W.T @ sample)
    say = (np.arange(len(W) + R) < len(W)).astype(W.dtype)
    return xp.concatenate([sample, others]), xp.concatenate([W, factor.T * live[None]]), say


def _gram(S: Array, rows: Array) -> Array:
    return rows @ S @ S.T


def principal(S: Array, rank: int) -> Array:
    """The leading left singular vectors (N, rank) of S. Those beyond its own rank are zero."""
    wide = len(S) <= S.shape[1]
    short = S if wide else S.T
    if len(short) <= _SMALL_GRAM:
        vectors = left_vectors(short @ short.T)[:, :rank]
    else:
        guess = jnp.asarray(random_guess(1, rank, len(short)), S.dtype)
        vectors = iterated_vectors(_gram, rank, short, guess)[0].T
    images = short.T @ vectors
    values = jnp.sum(images**2, axis=0)
    keep = values > max(1e-14, 16 * epsilon(S.dtype)) * values[0]
    W = jnp.where(keep[None], vectors, 0) if wide else images * reciprocal(root(values), keep)[None]
    if not wide:  # One step of Newton's iteration takes out what rounding left of the larger modes.
        W = 1.5 * W - W @ (W.T @ W) / 2
    sizes = jnp.abs(W)
    peaks = jnp.argmax(sizes >= (1 - _TIE) * sizes.max(axis=0, keepdims=True), axis=0)
    at_peak = jnp.sum(jnp.where(jnp.arange(len(W))[:, None] == peaks[None], W, 0), axis=0)
    return jnp.where(at_peak[None] < 0, -W, W)
