"""One entry of A_t at every time, with its doubt."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core._fitted import Model, delays_of
from tvar_jax.core._inputs import distant
from tvar_jax.core._linalg import reciprocal, root
from tvar_jax.core._residuals import at_all_times, doubt_of, residuals_of


class Cause(NamedTuple):
    """A series or an input: all is zero but for a 1 in its place."""

    series: Any  # (N,)
    inputs: Any  # (Q,)


class Banded(NamedTuple):
    """An answer in the model's units."""

    estimate: Any
    deviation: Any  # likewise: the root of its variance and of its squared bias
    shrinkage: Any  # likewise: that bias, in standard errors


def banded(estimate: Array, variance: Array, bias: Array) -> Banded:
    """From parts of one shape."""
    errors = jnp.abs(bias) * reciprocal(root(variance))
    return Banded(estimate, root(variance + bias**2), errors)


def read_by(model: Model, source: Cause) -> Array:
    """The weights (P, L + 1 + m) on the state that give each term or filter of the ``source``."""
    terms, m = delays_of(model) + 1, model.bank.shape[1]
    own = jnp.kron(jnp.eye(terms, dtype=model.G.dtype), source.inputs[:, None])
    modes = jnp.kron(jnp.eye(m, dtype=model.G.dtype), (source.series @ model.W)[:, None])
    return jnp.concatenate([jnp.pad(own, ((1, 0), (0, m))), jnp.pad(modes, ((0, 0), (terms, 0)))])


def coefficient(model: Model, order: Array, source: Cause, target: Array, lag: Array) -> Banded:
    """The weight (T,) of the ``source``, ``lag`` times before, on the one-hot ``target`` (N,)."""
    dtype, L, left = model.G.dtype, delays_of(model), residuals_of(model, order)
    past = (np.arange(1, len(model.bank) + 1) == lag).astype(dtype)
    near, far = (np.arange(L) == lag).astype(dtype), past @ distant(model.pooled, L)
    read = read_by(model, source) @ jnp.concatenate([near, far[None], past @ model.bank])
    written, doubt = target @ model.W, doubt_of(model, left)
    outside = past @ model.remainder * (source.series @ target - source.series @ model.W @ written)

    weights, X = jnp.einsum("r,krp,p->k", written, model.G, read), left.X
    C = at_all_times(model.belief.path, len(X))
    V = jnp.einsum("p,kplq,q->kl", read, doubt.slices, read) * (
        written @ model.noise.modes @ written
    )
    moving = V[1:, 1:] + jnp.outer(weights[1:], weights[1:])
    variance = jnp.sum(X @ V * X, axis=1) + jnp.tensordot(C, moving, 2)
    return banded(X @ weights + outside, variance, written @ doubt.bias @ read)
