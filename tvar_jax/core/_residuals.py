"""What a ``Model`` leaves of its own record, and the doubt about the operator that follows."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._fitted import Model, outside_terms
from tvar_jax.core._linalg import cutoff, diagonal, rounding_variance, whitening
from tvar_jax.core._states import states


class Residuals(NamedTuple):
    """The modes' regression at each of the T times."""

    Y: Array  # (T, R), the amplitudes
    U: Array  # (T, P), the states, with a constant even if the model has no level
    X: Array  # (T, K)
    errors: Array  # (T, R), zero unless counted
    counted: Array  # (T,), 1 at a time that has a value and a whole past
    h: Array  # (T,)
    live: Array  # (R,), 0 for a mode that the data lacks


def at_all_times(path: Array, T: int) -> Array:
    """A ``path`` with a row for each of T times. The first, which have none, take the first."""
    return jnp.pad(path, [(T - len(path), 0)] + [(0, 0)] * (path.ndim - 1), mode="edge")


def residuals_of(model: Model, order: Array | int) -> Residuals:
    """Those of the times that the ``model`` was fitted to."""
    (Y, ages, held), T = model.amplitudes, len(model.amplitudes.ages)
    U, X = states(Y.T, model.bank, outside_terms(model, T)), at_all_times(model.X, T)
    counted = held * (ages >= jnp.asarray(order, ages.dtype)).astype(Y.dtype)
    errors = Y - jnp.einsum("tkr,tk->tr", jnp.einsum("krp,tp->tkr", model.G, U), X)
    h, live = at_all_times(model.volatility.path, T), jnp.any(model.W != 0, axis=0)
    return Residuals(Y, U, X, errors * counted[:, None], counted, h, live.astype(Y.dtype))


def moves(model: Model) -> Array:
    """Whether the model's dynamics allow any change, as all but ``Constant`` do."""
    return jnp.any(model.belief.unforeseen != 0)


def fitted_weights(model: Model, left: Residuals) -> Array:
    """The weight (T,) of each time in the regression. One that may be plain weighs all alike."""
    plain = ((model.search.ridge == 0) | ~moves(model)) & jnp.all(model.G[1:] == 0)
    return left.counted / jnp.where(plain, 1, left.h)


def whitener_of(gram: Array, floor: Array | float = 0.0) -> Array:
    """``whitening`` of a ``gram`` (P, P) whose columns may be zero, or depend on each other."""
    sizes, dtype = diagonal(gram), gram.dtype
    least = floor + rounding_variance(dtype) * (1 + sizes.max())
    return whitening(gram + jnp.diag(cutoff(dtype) ** 0.75 * sizes + least))[0]


class Doubt(NamedTuple):
    """How far G may be from the truth.

    The posterior would be too sure: a weight that the evidence has shrunk to nothing has no
    variance left. So the constant part has the doubt of an unshrunk regression, and its bias.
    """

    slices: Array  # (K, P, K, P): the covariance of G is this ⊗ Λ
    bias: Array  # (R, P), what that regression would add to the constant part

    def at(self, x: Array, covariance: Array) -> Array:
        """The factor (P, P) on Λ for B_t, where x_t (K,) has that ``covariance`` (K − 1, K − 1)."""
        return jnp.einsum("kl,kplq->pq", jnp.outer(x, x) + jnp.pad(covariance, (1, 0)), self.slices)


def doubt_of(model: Model, left: Residuals) -> Doubt:
    """That of a model with these residuals."""
    (K, _, P), weights = model.G.shape, fitted_weights(model, left)
    # Weights are taken to be of size one at most, where the data says nothing of them.
    floor = left.live @ diagonal(model.noise.modes) / jnp.maximum(left.live.sum(), 1)
    whitener = whitener_of(left.U.T * weights[None] @ left.U, floor)
    white = left.U @ whitener.T
    weighted = white.T * weights[None]
    unseen = jnp.eye(P, dtype=white.dtype) - weighted @ white
    inner = weighted * (weights * left.h)[None] @ white + unseen
    moving = (np.arange(K) > 0).astype(white.dtype)
    slices = model.belief.slices.reshape(K, P, K, P) * np.outer(moving, moving)[:, None, :, None]
    still = whitener.T @ inner @ whitener
    return Doubt(slices.at[0, :, 0].set(still), (weighted @ left.errors).T @ whitener)


def misfit(model: Model, order: Array) -> Array:
    """By how many standard deviations the whole of that bias passes what chance would give."""
    left = residuals_of(model, order)
    white = left.U * (fitted_weights(model, left) * jnp.sqrt(left.h))[:, None]
    white @= whitener_of(white.T @ white).T
    errors = left.errors * lax.rsqrt(left.h)[:, None] @ whitening(model.noise.modes)[0].T
    count = jnp.maximum(jnp.sum(white**2) * left.live.sum(), 1)
    excess = jnp.cbrt(jnp.sum((white.T @ errors) ** 2) / count) - 1 + 2 / (9 * count)
    return excess * jnp.sqrt(4.5 * count)
