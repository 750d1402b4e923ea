"""Sharing trust between rival predictions, by their errors on values that they did not see."""

import numpy as np
import scipy

_HEDGE = 0.03  # Errors are taken to be this much less alike than they were, which spreads the bets.


def best_shares(gram: np.ndarray) -> np.ndarray:
    """The shares (M,), none negative and 1 in all, that leave the least error.

    `gram` (M, M) holds the products of the rivals' errors.
    """
    sizes = gram.diagonal()
    if not sizes.min() > 1e-24 * sizes.max():
        return np.eye(len(gram))[np.argmin(sizes)]
    scale = np.sqrt(sizes.min() / sizes)
    likeness = scale[:, None] * gram * scale / sizes.min()
    # Shares in proportion to the x ≥ 0 that minimises xᵀ G x − 2 Σ x solve the constrained problem.
    factor = np.linalg.cholesky((1 - _HEDGE) * likeness + _HEDGE * np.eye(len(gram)))
    shares = scale * scipy.optimize.nnls(factor.T, np.linalg.solve(factor, scale))[0]
    return shares / shares.sum()


def spread_over(knots: np.ndarray, values: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """From `values` (K, ...) at the knots to (len(distances), ...), level beyond the last knot."""
    at = np.interp(np.log(distances), np.log(knots), np.arange(len(knots)))
    below = at.astype(int)
    share = (at - below).reshape(-1, *[1] * (values.ndim - 1))
    return (1 - share) * values[below] + share * values[np.minimum(below + 1, len(knots) - 1)]
