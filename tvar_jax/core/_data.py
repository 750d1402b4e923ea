"""Every product with the data. Y and Z are never formed: lags shift the small operand instead.

S is (N, T), Y its last T - d columns, and column t of Z stacks s_{t-1} ... s_{t-d}. With S
sharded over its rows, these functions exchange only arrays with a time axis and a mode axis.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Gram(NamedTuple):
    """An S known by Sᵀ S alone. A vector of the series, S a, is then given as its weights a.

    Every product with the data holds for those. An inner product of two such vectors does not.
    """

    K: Any  # (T, T)

    @property
    def shape(self) -> tuple[int, ...]:
        """(T, T)."""
        return self.K.shape

    @property
    def dtype(self) -> np.dtype:
        """That of K."""
        return self.K.dtype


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


Data = Array | BothWays | Gram

_FEW_SERIES = 256  # Below this, transposing a (k, T) operand costs more than it saves.
_LANES = 8  # S Cᵀ takes twice as long unless its columns fill the vector registers.
_FEW_LAGS = 16  # Beyond this, a term for each lag takes too long to compile.


def stored(S: Data) -> Array:
    """S as a plain array."""
    assert not isinstance(S, Gram)
    return S.S if isinstance(S, BothWays) else S


def floating(S: Data) -> Data:
    """S as a real floating-point matrix: products of integers would wrap."""
    if isinstance(S, BothWays | Gram):
        return S
    if S.ndim != 2 or jnp.iscomplexobj(S):
        raise ValueError(f"S must be a real matrix, series by times, not {S.dtype} {S.shape}.")
    if jnp.issubdtype(S.dtype, jnp.floating):
        return jnp.asarray(S, jnp.promote_types(S.dtype, jnp.float32))
    return jnp.asarray(S, float)


def spoilt_by(S: Array, results: Any) -> Any:
    """The ``results``, or NaN in their place if S is not finite: guards would turn it to zeros."""
    sound = jnp.isfinite(S).all()
    return jax.tree.map(lambda leaf: jnp.where(sound, leaf, np.nan), results)


def pad_times(C: Array, before: int, after: int = 0) -> Array:
    """Add zeros along the last axis."""
    return jnp.pad(C, [(0, 0)] * (C.ndim - 1) + [(before, after)])


def largest(S: Data) -> Array:
    """The largest magnitude in S."""
    return jnp.max(jnp.abs(stored(S)))


def squares(S: Data) -> Array:
    """‖s_t‖² at each time: (T,)."""
    return S.K.diagonal() if isinstance(S, Gram) else jnp.sum(stored(S) ** 2, axis=0)


# The barriers stop XLA from folding a transpose into the product, which on the CPU is about
# three times slower than transposing the small operand first.
def project(S: Data, B: Array) -> Array:
    """Bᵀ S: (N, k) -> (k, T)."""
    if isinstance(S, Gram):
        return combine(S.K, B.T).T
    return lax.optimization_barrier(B.T) @ stored(S)


def combine(S: Data, C: Array) -> Array:
    """S Cᵀ: (k, T) -> (N, k)."""
    if isinstance(S, Gram):
        return C.T
    if isinstance(S, BothWays):
        return lax.optimization_barrier(C @ S.flipped).T
    if len(S) < _FEW_SERIES:
        return S @ C.T
    k = len(C)
    C = jnp.pad(C, ((0, -k % _LANES if k > _LANES // 2 else 0), (0, 0)))
    return lax.optimization_barrier(S @ lax.optimization_barrier(C.T))[:, :k]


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


def combine_both(S: Data, A: Array, C: Array) -> tuple[Array, Array]:
    """``combine_y`` of A and ``combine_z`` of C, both (k, T - d), in one pass over S."""
    k, d = len(A), S.shape[1] - A.shape[1]
    both = combine(S, jnp.concatenate([pad_times(A, d), shift_lags(C, d)]))
    return both[:, :k], both[:, k:].reshape(-1, d, k).swapaxes(0, 1)


def project_both(S: Data, W: Array, V: Array) -> tuple[Array, Array]:
    """Wᵀ S (k, T) and ``project_z`` in one pass over S."""
    d, k = len(V), W.shape[1]
    both = project(S, jnp.concatenate([W, _side_by_side(V)], axis=1))
    return both[:k], sum_lags(both[k:], d)


def squared_errors(S: Data, W: Array, F: Array) -> Array:
    """‖y_t - W f_t‖² at each time: (N, k), (k, T - d) -> (T - d,).

    The residual is formed, since expanding the square would lose a small loss to cancellation.
    """
    d = S.shape[1] - F.shape[1]
    return jnp.sum((stored(S) - W @ pad_times(F, d)) ** 2, axis=0)[d:]
