"""The short state that a long past comes down to: the columns of V.

These functions take the arrays of JAX or of NumPy.
"""

import numpy as np

from tvar_jax.core._linalg import AnyArray, cutoff, dense_solvers, left_vectors, library, root


def _whitener(M: AnyArray, ridge: float) -> AnyArray:
    """C with Cᵀ (M + ridge I) C = I, for a positive semidefinite M (q, q)."""
    xp = library(M)
    identity = xp.eye(len(M), dtype=M.dtype)
    floor = cutoff(M.dtype) * xp.trace(M) + xp.finfo(M.dtype).tiny ** 0.25
    factor = xp.linalg.cholesky(M + (ridge + floor) * identity)
    return dense_solvers(M).solve_triangular(factor, identity, lower=True).T


def canonical(
    ZZ: AnyArray, ZF: AnyArray, FF: AnyArray, ridge: float = 0.0
) -> tuple[AnyArray, AnyArray]:
    """The combinations (q, q) of the past z that best predict the future f, and how well (q,).

    ZZ (q, q), ZF (q, h) and FF (h, h) are the moments of z and f. The result is their canonical
    correlations, largest first. Those of a linear system with p states vanish after the first p,
    whatever its measurement noise, and the first p combinations are then its Kalman filter.
    """
    past = _whitener(ZZ, ridge)
    coupling = past.T @ ZF @ _whitener(FF, ridge)
    turn = left_vectors(coupling)
    return past @ turn, root(((turn.T @ coupling) ** 2).sum(axis=1))


def predictive_columns(
    Z: AnyArray, F: AnyArray, count: int, ridge: float = 0.0
) -> tuple[AnyArray, np.ndarray]:
    """Unit combinations (q, q) of the past Z (n, q), the most useful first, and spare ones.

    The last ``count`` columns of the future F (n, h) are the very next time. The leading results,
    one for each of those, are all that a constant operator reads. The others carry what will
    matter later. A spare column stands in for one that depends on those before it.
    """
    xp, q, (ZZ, ZF, FF) = library(Z), Z.shape[1], (Z.T @ Z, Z.T @ F, F.T @ F)
    next_time = canonical(ZZ, ZF[:, -count:], FF[-count:, -count:], ridge)[0]
    columns = xp.hstack([next_time[:, :count], canonical(ZZ, ZF, FF, ridge)[0][:, : q - count]])
    spare = np.cos(np.outer(np.arange(q) + 0.5, np.arange(q)) * np.pi / q).astype(Z.dtype)
    return columns / xp.linalg.norm(columns, axis=0, keepdims=True), spare
