"""Filters of the past, and the products of lags, with no matrix of lags."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_FEW_LAGS = 8  # Beyond this, a Fourier transform is quicker.
_FEW_TIMES = 96  # And up to these, a matrix is quicker than that.


def fourier_size(least: int) -> int:
    """A length of at least that, at which a transform is quick."""
    power = 1 << (least - 1).bit_length()
    return min(size for size in (power, power * 3 // 4, power * 5 // 8) if size >= least)


def _lagged(rows: Array, lags: int) -> Array:
    """(n, lags, T): entry j is the value j + 1 times before. Before the first time lie zeros."""
    T, padded = rows.shape[1], jnp.pad(rows, ((0, 0), (lags, 0)))
    return jnp.stack([padded[:, lags - 1 - j :][:, :T] for j in range(lags)], axis=1)


def filtered(rows: Array, filters: Array) -> Array:
    """Σ_j f_j s_{t−1−j} (n, m, T), for ``rows`` (n, T) and ``filters`` (d, m)."""
    T, d = rows.shape[1], len(filters)
    if d <= _FEW_LAGS:
        return jnp.sum(_lagged(rows, d)[:, :, None, :] * filters[None, :, :, None], axis=1)
    if T <= _FEW_TIMES:
        lags = np.arange(T)[None] - np.arange(T)[:, None] - 1
        matrix = jnp.pad(filters.T, ((0, 0), (0, 1)))[
            :, np.where((lags >= 0) & (lags < d), lags, d)
        ]
        return jnp.einsum("ns,mst->nmt", rows, matrix)
    size = fourier_size(T + d)
    gains = jnp.fft.rfft(jnp.pad(filters.T, ((0, 0), (1, 0))), size)
    # The new axis comes first. Without a reshape here, XLA hands the column-major layout of a solve
    # on to the transform in a gradient, and the CPU then refuses to run it.
    return jnp.fft.irfft(jnp.fft.rfft(rows[:, None], size) * gains[None], size)[:, :, :T]


def errors_of(rows: Array, weights: Array) -> Array:
    """What the filter of ``weights`` (d,) leaves of ``rows`` (n, T)."""
    return rows - filtered(rows, weights[:, None])[:, 0]


def steps_of(rows: Array) -> Array:
    """s_t − s_{t−1} (n, T), and zero at first."""
    return jnp.pad(jnp.diff(rows, axis=1), ((0, 0), (1, 0)))


def _summed_directly(steps: Array, before: Array, counted: Array, lags: int) -> Array:
    index = jnp.arange(len(counted))[None, :] + lags - 1 - jnp.arange(lags)[:, None]

    def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        Z = jnp.concatenate([jnp.pad(row[0], (lags - 1, 0))[index], row[1][None]])
        return total + Z * counted[None] @ Z.T, None

    return lax.scan(add, jnp.zeros((lags + 1,) * 2, steps.dtype), (steps, before))[0]


def lag_moments(rows: Array, counted: Array, lags: int, unbroken: bool) -> Array:
    """Σ z zᵀ (lags + 1, lags + 1) over ``rows`` (n, T), at the times where ``counted`` (T,) is 1.

    z holds the steps into t, t − 1, … t − lags + 1, and then the value at t − 1. Steps are far less
    alike than values, so these sums keep their digits. If the times are ``unbroken`` up to the
    last, a sum along a diagonal only gains a time at one end and loses one at the other, and all
    follows from the first row.
    """
    steps, T = steps_of(rows), rows.shape[1]
    before = rows - steps
    if not unbroken or lags <= _FEW_LAGS:
        return _summed_directly(steps, before, counted, lags)
    size = fourier_size(T + lags)
    now = jnp.fft.rfft(jnp.stack([steps, before]) * counted[None, None], size)
    products = jnp.sum(now * jnp.fft.rfft(steps[None], size).conj(), axis=1)
    first, level = jnp.fft.irfft(products, size)[:, :lags]
    padded, start = jnp.pad(steps, ((0, 0), (lags, 0))), T - jnp.count_nonzero(counted)
    gained = lax.dynamic_slice_in_dim(padded, start, lags, axis=1)[:, ::-1]
    lost = padded[:, : -lags - 1 : -1]
    edges = jnp.concatenate([gained, lost]).T @ jnp.concatenate([gained, -lost])

    def next_row(row: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.concatenate([item[0][None], (row + item[1])[:-1]]), row

    M = lax.scan(next_row, first, (jnp.roll(first, -1), edges))[1]
    corner = jnp.sum(before**2 * counted[None])
    return jnp.block([[M, level[:, None]], [level[None], corner[None, None]]])
