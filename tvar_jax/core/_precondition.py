"""Preconditioned steps on the penalised Sylvester equation for V.

Beside a dominant mean, a few plain conjugate-gradient steps depend erratically on their input, and
over many sweeps the derivative of the fit, though right, becomes useless. The operator is close to
(Z Zᵀ + ρ I) ⊗ Σ B_tᵀ B_t, and the large directions of Z lie in the span of W at each lag.
Dividing by that leaves an equation which a few steps nearly solve.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from tvar_jax.core._cg import Operator, cg_from_zero
from tvar_jax.core._data import Data, lagged, project
from tvar_jax.core._linalg import epsilon, reciprocal, root

_WEAKEST_COLUMN = 1e-3  # Columns of V that matter less than this are not magnified any further.


class _Change(NamedTuple):
    """A change of variables for V (d, N, P)."""

    W: Array  # (N, R), orthonormal
    within: Array  # (d R, d R), applied inside the span of W
    beyond: Array  # (), applied outside it
    columns: Array  # (P, P)

    def apply(self, V: Array) -> Array:
        inside = (self.W.T @ V).reshape(-1, V.shape[2])
        inside = (self.within @ inside - self.beyond * inside).reshape(len(V), -1, V.shape[2])
        return (self.beyond * V + self.W @ inside) @ self.columns.T

    def transposed(self) -> "_Change":
        return self._replace(within=self.within.T, columns=self.columns.T)


def _inverse_root(M: Array, damping: float) -> Array:
    """C with Cᵀ (M + damping I) C = I, for a positive semidefinite M of trace one or zero."""
    identity = jnp.eye(len(M), dtype=M.dtype)
    return solve_triangular(jnp.linalg.cholesky(M + damping * identity), identity, lower=True).T


def _change(S: Data, W: Array, B: Array, weights: Array, prior: Array) -> _Change:
    lags = weights * lagged(project(S, W), S.shape[1] - B.shape[2])
    H = jnp.tensordot(B, B, ((0, 2), (0, 2)))
    scale = reciprocal(jnp.trace(H))
    C = lags @ lags.T + jnp.trace(prior) * scale * B.shape[2] * jnp.eye(len(lags), dtype=B.dtype)
    C *= reciprocal(jnp.trace(C))
    damping = epsilon(B.dtype) ** 0.5
    # What lies outside W is weaker than its weakest modes, which dominate this mean.
    beyond = root(jnp.mean(1 / (jnp.diagonal(C) + damping)))
    return _Change(W, _inverse_root(C, damping), beyond, _inverse_root(H * scale, _WEAKEST_COLUMN))


def _changed(operator: Operator, operands: tuple[Any, _Change], V: Array) -> Array:
    original, change = operands
    return change.transposed().apply(operator(original, change.apply(V)))


def preconditioned_step(
    operator: Operator, operands: tuple[Data, Array, Array, Array], W: Array, b: Array, steps: int
) -> Array:
    """Like ``cg_from_zero``, for b (d, N, P) and an orthonormal W (N, R).

    The operands are S, B (R, P, T - d), the weights (1, T - d) and the penalty's matrix (P, P).
    """
    S, B, weights, prior = operands
    change = _change(S, W, B, weights, prior)
    changed = functools.partial(_changed, operator)
    step = cg_from_zero(changed, (operands, change), change.transposed().apply(b), steps)
    return change.apply(step)
