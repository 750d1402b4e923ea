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
)
from tvar_jax._prepare.source import Excerpt, Source
from tvar_jax._support import one_blas_thread, warn

# Up to this side a Gram matrix costs no more than the iteration's passes, and is exact.
SHORT_SIDE = 1024
# The residual of a mode's eigenvalue equation, over its eigenvalue. Within the noise, the modes
# are too close together for a few passes to tell apart, and no more than a choice of noise.
_ACCURACY, _WITHIN_NOISE = 1e-3, 0.1
_SPARE, _LANES = 8, 8  # Spare vectors speed up convergence, and cost little up to a multiple of 8.
_MOST_PASSES = 40


class Components(NamedTuple):
    """S ≈ basis @ amplitudes.T. Components beyond the data's own rank are zero."""

    basis: np.ndarray  # (n, count), orthonormal
    amplitudes: np.ndarray  # (T, count), Sᵀ basis


def _allowed(values: np.ndarray, energy: float, N: int, T: int) -> np.ndarray:
    """The residuals that these eigenvalues (1, k) of data with that ``energy`` may have."""
    count = values.shape[1]
    noise = max(energy - values.sum(), 0) / ((N - count) * (T - count))
    edge = noise * (np.sqrt(N) + np.sqrt(T)) ** 2  # the largest that white noise would give
    return values * np.where(values > edge, _ACCURACY, _WITHIN_NOISE)


def _iterated(source: Source, count: int, energy: float, dtype: np.dtype) -> np.ndarray:
    """By block Lanczos, in which each step is one pass."""
    (N, T), passes, worst = source.shape, itertools.count(1), []

    def apply(rows: np.ndarray) -> np.ndarray:
        label = f"finding modes, pass {next(passes)}"
        return source.images(rows[0].astype(dtype, order="C"), label)[None].astype(
            float, copy=False
        )

    def settled(values: np.ndarray, misses: np.ndarray) -> bool:
        allowed = to_rounding(values, dtype)
        if min(N, T) > SHORT_SIDE:
            allowed += _allowed(values, energy, N, T)
        worst.append(np.max(misses / np.maximum(allowed, 1e-300)))
        return worst[-1] <= 1 or (len(worst) >= _MOST_PASSES and min(N, T) > SHORT_SIDE)

    side, width = N if source.blocks.by_times else T, count + _SPARE + -count % _LANES
    found = leading_pairs(apply, 1, count, side, width, settled)
    assert found is not None
    if worst and worst[-1] > 1:
        warn(
            f"After {len(worst)} passes over the data, the weakest modes are still {worst[-1]:.2g} "
            "times less accurate than was aimed for. They are close in size: choose another rank."
        )
    return found[1][0]


def principal(
    source: Source, count: int, energy: float, wanted: Excerpt, dtype: np.dtype
) -> tuple[Components, Excerpt]:
    """The first ``count`` components of data whose ‖S‖² is ``energy``, and the excerpt ``wanted``.

    They are to be used in that ``dtype``, and an accelerator finds them in it.
    """
    (N, T), by_times = source.shape, source.blocks.by_times
    working = np.dtype(float) if jax.default_backend() == "cpu" else dtype
    side = N if by_times else T
    with one_blas_thread(side > SHORT_SIDE or side <= SHORT_SIDE // 2):
        if side <= SHORT_SIDE and working == np.float64:
            rows = top_pairs(fetch(source.gram()), count)[1]
        else:
            rows = _iterated(source, count, energy, working)
    there, images, excerpt = source.last_pass(rows.astype(working, order="C"), wanted)
    with one_blas_thread():
        there = there.astype(float, copy=False)
        sizes = np.sqrt(np.einsum("nk,nk->k", there, there))
        live = sizes > max(16 * float(np.finfo(dtype).eps), 1e-7) * sizes[0]
        if by_times:
            return Components(rows.T * live, there * live), excerpt
        # The products are orthogonal already, but for rounding.
        turn, block = np.zeros((count, count)), np.ix_(live, live)
        turn[block] = np.linalg.inv(np.linalg.cholesky((there.T @ there)[block])).T
        return Components(there @ turn, images.T @ turn), excerpt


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
