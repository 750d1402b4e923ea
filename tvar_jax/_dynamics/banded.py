"""The core's block-tridiagonal solve for a scalar coupling, by LAPACK's banded Cholesky.

Factored whole, the system would lose the data beside a large coupling. So the last x_t is held
still, which leaves the others a well-conditioned system, and is then solved for by itself.
"""

import numpy as np
from scipy.linalg import lapack


def _band(H: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """LAPACK's lower band (k + 1, n k) for H (n, k, k), whose last time is tied to a fixed one."""
    n, k, _ = H.shape
    band = np.zeros((n, k, k + 1))
    # Poured into rows that are one longer, each row of a triangle begins at its diagonal.
    band.reshape(n, -1)[:, : k * k] = (H * np.tri(k).T).reshape(n, -1)
    band[:, :, 0] += (coupling + np.append(0, coupling[:-1]))[:, None]
    band[:-1, :, k] = -coupling[:-1, None]
    return band.reshape(n * k, k + 1).T


def solve_path(H: np.ndarray, coupling: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, float]:
    """The X (n, k, c) that minimises Σ (½ x_tᵀ H_t x_t − b_tᵀ x_t) + ½ Σ c_t ‖x_{t+1} − x_t‖².

    H is (n, k, k) and positive definite, the coupling (n - 1,), and b (n, k, c). The second result
    is the log determinant of the system. Both are NaN if it is not definite.
    """
    (n, k, c), both = b.shape, np.concatenate([H, b], axis=2)
    known, X, logdet = both[-1], np.zeros(b.shape), 0.0
    if n > 1:
        L, failed = lapack.dpbtrf(_band(H[:-1], coupling), lower=1, overwrite_ab=True)
        if failed:
            return X + np.nan, np.nan
        half = lapack.dtbtrs(L, both[:-1].reshape(-1, k + c), "L")[0]
        known = known + coupling[-1] * lapack.dtbtrs(L[:, -k:], half[-k:], "L", "T")[0]
        logdet = 2 * np.log(L[0]).sum()
    factor, _, last, failed = lapack.dgesv(known[:, :k], known[:, k:])
    if failed:
        return X + np.nan, np.nan
    if n > 1:
        X[:-1] = lapack.dtbtrs(L, half[:, k:] - half[:, :k] @ last, "L", "T")[0].reshape(-1, k, c)
    return X + last, logdet + np.log(np.abs(factor.diagonal())).sum()
