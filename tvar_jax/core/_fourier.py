"""The Fourier transform of the first n of T times, where n is traced.

Only at its own n frequencies are a record's coefficients independent. Bluestein's identity,
2 k t = k² + t² − (k − t)², turns the sum into a convolution, whose size may be any that is larger.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core._lags import fourier_size
from tvar_jax.core._linalg import epsilon, phasor

_NEIGHBOURS = 12  # frequencies on each side, at least, from which the usual power is judged
_SPLIT = 10  # bits, so that no product below outgrows 32 of them for up to 2²⁰ times


def sums_before(rows: Array, edges: Array) -> Array:
    """The sums (k, ...) of the entries of ``rows`` (k, T) that lie before the ``edges`` (...)."""
    sums = jnp.pad(jnp.cumsum(rows, axis=1), ((0, 0), (1, 0)))
    return jnp.take(sums, jnp.maximum(edges, 0).astype(jnp.int32), axis=1, mode="clip")


class Fourier(NamedTuple):
    """The unitary transform. Entries from n on are not read, and come out as zero."""

    n: Array  # ()
    times: Array  # (T,), 0, 1, 2 …
    chirp: Array  # (T,), complex

    @classmethod
    def of(cls, n: Array, T: int, dtype: np.dtype) -> "Fourier":
        """That of ``n`` times, in arrays of T."""
        t = jnp.arange(T, dtype="uint32" if T <= 4**_SPLIT else int)
        whole = 2 * n.astype(t.dtype)
        squares = ((t * (t >> _SPLIT) % whole << _SPLIT) + t * (t % 2**_SPLIT)) % whole
        n, times = n.astype(dtype), t.astype(dtype)
        return cls(n, times, jnp.where(times < n, phasor(-np.pi * squares.astype(dtype) / n), 0))

    @property
    def spacing(self) -> Array:
        """That of the frequencies, in radians a step."""
        return 2 * np.pi / self.n

    @property
    def inside(self) -> Array:
        """(T,), 1 at the first n entries."""
        return (self.times < self.n).astype(self.n.dtype)

    @property
    def bins(self) -> Array:
        """The numbers (H,) of the first T // 2 + 1 frequencies, which hold all up to π."""
        return self.times[: len(self.times) // 2 + 1]

    @property
    def positive(self) -> Array:
        """(H,), 1 at the frequencies above zero and up to π."""
        return ((self.bins > 0) & (2 * self.bins <= self.n)).astype(self.n.dtype)

    @property
    def frequencies(self) -> Array:
        """(H,), in radians a step."""
        return self.bins * self.spacing

    def usual(self, power: Array) -> Array:
        """The level (k, H) of periodograms (k, H), which their peaks barely lift."""
        reach, last = jnp.maximum(jnp.floor(self.bins / 8), _NEIGHBOURS), jnp.floor(self.n / 2)
        low, high = jnp.clip(self.bins - reach, 1, last), jnp.minimum(self.bins + reach, last) + 1
        logs = self.positive * jnp.log(power + epsilon(power.dtype))
        sums = sums_before(logs, jnp.stack([low, high]))
        return jnp.exp((sums[:, 1] - sums[:, 0]) / jnp.maximum(high - low, 1) + np.euler_gamma)

    def _transform(self, rows: Array, count: int) -> Array:
        T = len(self.times)
        size = fourier_size(T + count - 1)
        gap = jnp.zeros(size - T - count + 1, self.chirp.dtype)
        kernel = jnp.fft.fft(jnp.concatenate([self.chirp[:count], gap, self.chirp[:0:-1]]).conj())
        spread = jnp.fft.ifft(jnp.fft.fft(rows * self.chirp, size) * kernel)
        return spread[:, :count] * (self.chirp[:count] * self.n**-0.5)

    def half(self, rows: Array) -> Array:
        """The first coefficients (k, H) of ``rows`` (k, T)."""
        return self._transform(rows, len(self.bins))

    def forward(self, rows: Array) -> Array:
        """All of them (k, T)."""
        return self._transform(rows, len(self.times))

    def backward(self, rows: Array) -> Array:
        """The inverse of ``forward``."""
        return self.forward(rows.conj()).conj()
