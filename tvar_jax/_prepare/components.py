"""The leading principal components, from a few passes over data that stays where it is."""

import itertools
from typing import NamedTuple

import jax
import numpy as np

from tvar_jax._compute import (
    AnyArray,
    fetch,
    leading_pairs,
    namespace,
    on_host,
    to_rounding,
    top_pairs,
    where_it_lies,
)
from tvar_jax._prepare.blocks import FEW_TIMES
from tvar_jax._prepare.passes import Excerpt
from tvar_jax._prepare.source import Source
from tvar_jax._support import one_blas_thread, warn

# Up to this side a Gram matrix costs no more than the iteration's passes, and is exact.
SHORT_SIDE = 1024
# The residual of a mode's eigenvalue equation, over its eigenvalue: at the noise's largest, and
# from that many times as large. Near the noise, the data leaves a mode far less sure than this.
_WITHIN_NOISE, _ACCURACY, _CLEAR = 0.1, 1e-3, 4
_SPARE, _LANES = 8, 8  # Spare vectors speed up convergence, and cost little up to a multiple of 8.
_MOST_PASSES = 40
_WEAKEST_SINGLE = 1e-5  # of the first eigenvalue: the least that products in float32 resolve
_IN_RANGE = 12  # decades by which a series may be scaled, for those products to stay in range


class Components(NamedTuple):
    """S ≈ basis @ amplitudes.T. Components beyond the data's own rank are zero."""

    basis: np.ndarray  # (n, count), orthonormal
    amplitudes: np.ndarray  # (T, count), Sᵀ basis


def _over_noise(values: np.ndarray, energy: float, N: int, T: int) -> np.ndarray:
    """These eigenvalues of data with that ‖S‖², over the largest that the rest gives as noise."""
    noise = max(energy - values.sum(), 1e-16 * energy, 1e-200) / (
        (N - values.size) * (T - values.size)
    )
    return values / (noise * (np.sqrt(N) + np.sqrt(T)) ** 2)


def _iterated(
    source: Source, count: int, energy: float, dtype: np.dtype
) -> tuple[np.ndarray, bool]:
    """The vectors by block Lanczos, at a pass a step; and whether float32 would resolve them."""
    (N, T), passes, worst = source.shape, itertools.count(1), []
    exactly = min(N, T) <= SHORT_SIDE

    def apply(rows: np.ndarray) -> np.ndarray:
        label = f"finding modes, pass {next(passes)}"
        return source.images(rows[0].T.astype(dtype), label).T[None]

    def settled(values: np.ndarray, misses: np.ndarray) -> bool:
        if exactly:
            return bool(np.all(misses <= to_rounding(values, dtype)))
        clear = np.log(_over_noise(values, energy, N, T).clip(1, _CLEAR)) / np.log(_CLEAR)
        shares = _WITHIN_NOISE * (_ACCURACY / _WITHIN_NOISE) ** clear
        worst.append(np.max(misses / (shares * values + to_rounding(values) + 1e-300)))
        return worst[-1] <= 1 or len(worst) >= _MOST_PASSES

    side, width = N if source.blocks.by_times else T, count + _SPARE + -count % _LANES
    found = leading_pairs(apply, 1, count, side, width, settled)
    assert found is not None
    (values,), (rows,) = found
    if worst and worst[-1] > 1:
        warn(
            f"After {len(worst)} passes over the data, the weakest modes are still {worst[-1]:.2g} "
            "times less accurate than was aimed for. They are close in size: choose another rank."
        )
    weak = values < _WEAKEST_SINGLE * values[0]
    return rows, not exactly and not np.any(weak & (_over_noise(values, energy, N, T) > _CLEAR))


def _top_vectors(gram: AnyArray, count: int) -> AnyArray:
    if isinstance(gram, np.ndarray):
        return top_pairs(gram, count)[1]
    return jax.numpy.linalg.eigh(gram)[1].T[::-1][:count]


def _vectors(
    source: Source, count: int, energy: float, dtype: np.dtype
) -> tuple[Source, np.ndarray]:
    """The leading eigenvectors (count, side) of Lᵀ L, and the source to multiply by them."""
    (N, T), working = source.shape, float if jax.default_backend() == "cpu" else dtype
    if (N if source.blocks.by_times else T) <= SHORT_SIDE and working != np.float32:
        with one_blas_thread(min(N, T) <= FEW_TIMES):
            return source, fetch(where_it_lies(_top_vectors, source.gram(), count=count))
    source, usual = source.unprepared(), np.all(np.abs(np.log10(source.scaling.gain)) < _IN_RANGE)
    with one_blas_thread():
        if source.blocks.dtype == np.float32 != working and usual and min(N, T) > SHORT_SIDE:
            rows, resolved = _iterated(source, count, energy, np.dtype(np.float32))
            if resolved:
                return source, rows.astype(np.float32)
        return source, _iterated(source, count, energy, np.dtype(working))[0].astype(working)


def principal(
    source: Source, count: int, energy: float, wanted: Excerpt, dtype: np.dtype
) -> tuple[Components, Excerpt]:
    """The first ``count`` components of data whose ‖S‖² is ``energy``, and the excerpt ``wanted``.

    They are to be used in that ``dtype``, and an accelerator finds them in it.
    """
    source, rows = _vectors(source, count, energy, dtype)
    there, images, excerpt = source.last_pass(rows.T, wanted)
    with one_blas_thread():
        there = there.astype(float, copy=False)
        sizes = np.sqrt(np.einsum("nk,nk->k", there, there))
        live = sizes > max(16 * float(np.finfo(dtype).eps), 1e-7) * sizes[0]
        basis, amplitudes = (
            (rows.T.astype(float), there) if source.blocks.by_times else (there, images)
        )
        # Its columns are orthogonal already, but for rounding.
        turn, block = np.zeros((count, count)), np.ix_(live, live)
        turn[block] = np.linalg.inv(np.linalg.cholesky((basis.T @ basis)[block])).T
        return Components(basis @ turn, amplitudes @ turn), excerpt


def leading_amplitudes(S: AnyArray, count: int, squared: bool = False) -> tuple[np.ndarray, float]:
    """Those (T, count) of a matrix S (n, T), or if ``squared`` of Sᵀ S; and ‖S‖²."""
    if squared:
        K = fetch(S)
        found = leading_pairs(lambda rows: rows @ K, 1, count, len(K))
        values, rows = (found[0][0], found[1][0]) if found else top_pairs(K, count)
        return rows.T * np.sqrt(values * (values > 1e-14 * values[0])), float(K.trace())
    S = np.asarray(S) if on_host(S) else S
    energy = float(fetch(namespace(S).einsum("nt,nt->t", S, S)).sum(dtype=float))
    source = Source.of(S, by_times=on_host(S) and len(S) <= S.shape[1])
    nothing = Excerpt(np.zeros(0, int), np.zeros(0, int))
    return principal(source, count, energy, nothing, S.dtype)[0].amplitudes, energy
