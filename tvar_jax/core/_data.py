"""Every product with the data. Y and Z are never formed: lags shift the small operand instead.

S is (N, T), Y its last T - d columns, and column t of Z stacks s_{t-1} ... s_{t-d}. With S
sharded over its rows, these functions exchange only arrays with a time axis and a mode axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Staircase(NamedTuple):
    """An S that is upper triangular once its columns are reordered, kept without most of its zeros.

    Each band of rows holds its last columns only. Column j of the triangle is time ``times[j]``,
    and time t is column ``columns[t]``.
    """

    bands: tuple[Array, ...]
    times: Array
    columns: Array

    @property
    def shape(self) -> tuple[int, int]:
        """(N, T) of the whole matrix."""
        return sum(band.shape[0] for band in self.bands), self.bands[0].shape[1]

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the bands."""
        return self.bands[0].dtype


class BothWays(NamedTuple):
    """An S with its transpose. For few series, that makes S Cᵀ three times as fast on the CPU."""

    S: Array
    flipped: Array

    @property
    def shape(self) -> tuple[int, ...]:
        """(N, T)."""
        return self.S.shape

    @property
    def dtype(self) -> np.dtype:
        """That of S."""
        return self.S.dtype


Data = Array | Staircase | BothWays

_FEW_SERIES = 256  # Below this, transposing a (k, T) operand costs more than it saves.
_LANES = 8  # S Cᵀ takes twice as long unless its columns fill the vector registers.
_FEW_LAGS = 16  # Beyond this, a term for each lag takes too long to compile.


def stored(S: Data) -> tuple[Array, ...]:
    """Arrays that hold each entry of S once, apart from zeros."""
    if isinstance(S, BothWays):
        return (S.S,)
    return S.bands if isinstance(S, Staircase) else (S,)


def floating(S: Data) -> Data:
    """S as a real floating-point matrix: products of integers would wrap."""
    if isinstance(S, Staircase | BothWays):
        return S
    if S.ndim != 2 or jnp.iscomplexobj(S):
        raise ValueError(f"S must be a real matrix, series by times, not {S.dtype} {S.shape}.")
    if jnp.issubdtype(S.dtype, jnp.floating):
        return jnp.asarray(S, jnp.promote_types(S.dtype, jnp.float32))
    return jnp.asarray(S, float)


def _bands(S: Data) -> list[tuple[slice, int, Array]]:
    """Each band of S, with its rows and its first column."""
    bands = stored(S)
    edges = np.cumsum([0, *(band.shape[0] for band in bands)]).tolist()
    return [
        (slice(top, bottom), S.shape[1] - band.shape[1], band)
        for top, bottom, band in zip(edges, edges[1:], bands, strict=False)
    ]


def _to_columns(S: Data, C: Array) -> Array:
    """Reorder the last axis of C from the order of time to that in which S is stored."""
    return C[..., S.times] if isinstance(S, Staircase) else C


def _to_times(S: Data, C: Array) -> Array:
    """Undo ``_to_columns``."""
    return C[..., S.columns] if isinstance(S, Staircase) else C


def pad_times(C: Array, before: int, after: int = 0) -> Array:
    """Add zeros along the last axis."""
    return jnp.pad(C, [(0, 0)] * (C.ndim - 1) + [(before, after)])


def largest(S: Data) -> Array:
    """The largest magnitude in S."""
    return jnp.max(jnp.stack([jnp.max(jnp.abs(band)) for band in stored(S)]))


def squares(S: Data) -> Array:
    """‖s_t‖² at each time: (T,)."""
    parts = [pad_times(jnp.sum(band**2, axis=0), first) for _, first, band in _bands(S)]
    return _to_times(S, sum(parts[1:], parts[0]))


# The barriers stop XLA from folding a transpose into the product, which on the CPU is about
# three times slower than transposing the small operand first.
def project(S: Data, B: Array) -> Array:
    """Bᵀ S: (N, k) -> (k, T)."""
    parts = [
        pad_times(lax.optimization_barrier(B[rows].T) @ band, first)
        for rows, first, band in _bands(S)
    ]
    return _to_times(S, sum(parts[1:], parts[0]))


def combine(S: Data, C: Array) -> Array:
    """S Cᵀ: (k, T) -> (N, k)."""
    if isinstance(S, BothWays):
        return lax.optimization_barrier(C @ S.flipped).T
    C, k = _to_columns(S, C), len(C)
    if S.shape[0] < _FEW_SERIES and not isinstance(S, Staircase):
        return S @ C.T
    C = jnp.pad(C, ((0, -k % _LANES if k > _LANES // 2 else 0), (0, 0)))
    parts = [band @ lax.optimization_barrier(C[:, first:].T) for _, first, band in _bands(S)]
    return lax.optimization_barrier(jnp.concatenate(parts))[:, :k]


def shift_lags(C: Array, d: int) -> Array:
    """Place C (k, T - d) on the times of each lag, newest first: (d * k, T)."""
    if d <= _FEW_LAGS:
        return jnp.concatenate([pad_times(C, d - lag, lag) for lag in range(1, d + 1)])
    # Read back in rows that are one longer, each copy begins one time earlier.
    k, T = len(C), C.shape[1] + d
    copies = pad_times(jnp.tile(pad_times(C, d - 1, 1), (1, d)), 0, d)
    return copies.reshape(k, d, T + 1)[:, :, :T].swapaxes(0, 1).reshape(d * k, T)


def sum_lags(C: Array, d: int) -> Array:
    """The transpose of ``shift_lags``: (d * k, T) -> (k, T - d)."""
    if d > _FEW_LAGS:
        shape = jax.ShapeDtypeStruct((len(C) // d, C.shape[1] - d), C.dtype)
        return jax.linear_transpose(lambda C: shift_lags(C, d), shape)(C)[0]
    parts = [
        part[:, d - lag : C.shape[1] - lag] for lag, part in enumerate(jnp.split(C, d), start=1)
    ]
    return sum(parts[1:], parts[0])


def lagged(C: Array, d: int) -> Array:
    """Z itself, for a C (k, T) of few rows: (d * k, T - d)."""
    times = np.arange(C.shape[1] - d)[None, :] + np.arange(d)[::-1, None]
    return C[:, times].swapaxes(0, 1).reshape(d * len(C), -1)


def _side_by_side(V: Array) -> Array:
    """(d, N, k) -> (N, d * k)."""
    return V.swapaxes(0, 1).reshape(V.shape[1], -1)


def project_y(S: Data, W: Array, d: int) -> Array:
    """Wᵀ Y: (N, k) -> (k, T - d)."""
    return project(S, W)[:, d:]


def combine_y(S: Data, C: Array) -> Array:
    """Y Cᵀ: (k, T - d) -> (N, k)."""
    return combine(S, pad_times(C, S.shape[1] - C.shape[1]))


def project_z(S: Data, V: Array) -> Array:
    """Vᵀ Z: (d, N, k) -> (k, T - d)."""
    return sum_lags(project(S, _side_by_side(V)), len(V))


def combine_z(S: Data, C: Array) -> Array:
    """Z Cᵀ: (k, T - d) -> (d, N, k)."""
    d = S.shape[1] - C.shape[1]
    return combine(S, shift_lags(C, d)).reshape(-1, d, len(C)).swapaxes(0, 1)


def project_both(S: Data, W: Array, V: Array) -> tuple[Array, Array]:
    """``project_y`` and ``project_z`` in one pass over S."""
    d, k = len(V), W.shape[1]
    both = project(S, jnp.concatenate([W, _side_by_side(V)], axis=1))
    return both[:k, d:], sum_lags(both[k:], d)


def squared_errors(S: Data, W: Array, F: Array) -> Array:
    """‖y_t - W f_t‖² at each time: (N, k), (k, T - d) -> (T - d,).

    The residual is formed, since expanding the square would lose a small loss to cancellation.
    """
    d = S.shape[1] - F.shape[1]
    F = _to_columns(S, pad_times(F, d))
    total = jnp.zeros(S.shape[1], S.dtype)
    for rows, first, band in _bands(S):
        total += pad_times(jnp.sum((band - W[rows] @ F[:, first:]) ** 2, axis=0), first)
        if first:
            skipped = F[:, :first]
            left = jnp.sum(skipped * (W[rows].T @ W[rows] @ skipped), axis=0)
            total += pad_times(left, 0, band.shape[1])
    return _to_times(S, total)[d:]
