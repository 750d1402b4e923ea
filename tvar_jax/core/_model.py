"""What the model predicts, and its loss."""

import jax
import jax.numpy as jnp
from jax import Array

from tvar_jax.core._compile import compiled
from tvar_jax.core._data import Data, project_z, squared_errors
from tvar_jax.core._params import Params, stacked, with_level
from tvar_jax.core._small_systems import apply_each


def features(X: Array, U: Array) -> Array:
    """x_t ⊗ u_t, where u_t = Vᵀ z_t: (T - d, Rt), (P, T - d) -> (T - d, Rt * P)."""
    return jax.vmap(jnp.kron, (0, 1))(X, U)


def designs(G: Array, U: Array) -> Array:
    """G (I ⊗ u_t), which x_t multiplies: (R, Rt * P), (P, T - d) -> (R, Rt, T - d)."""
    P, T = U.shape
    return jax.vmap(lambda u: G.reshape(-1, P) @ u, 1, 1)(U).reshape(len(G), -1, T)


def by_mode(G: Array, P: int) -> Array:
    """The matrix that takes x_t to G (x_t ⊗ I), flattened: (R, Rt * P) -> (R * P, Rt)."""
    return G.reshape(len(G), -1, P).swapaxes(1, 2).reshape(len(G) * P, -1)


def states(params: Params, S: Data) -> Array:
    """u_t for stacked ``params``, with its constant if they have a level: (P, T - d)."""
    return with_level(params, project_z(S, params.V))


def responses(G: Array, X: Array, U: Array) -> Array:
    """f_t = G (x_t ⊗ u_t), the weights of W in the prediction: (R, T - d)."""
    return apply_each(designs(G, U), X.T)


@compiled()
def predict(params: Params, S: Data) -> Array:
    """A_t z_t for each of the last T - d times of S (N, T), as an (N, T - d) array."""
    params, S = stacked(params, S)
    return params.W @ responses(params.G, params.X, states(params, S))


@compiled()
def loss(params: Params, S: Data) -> Array:
    """Half the squared error, ½ Σ ‖y_t - A_t z_t‖², on the data S (N, T)."""
    params, S = stacked(params, S)
    F = responses(params.G, params.X, states(params, S))
    return jnp.sum(squared_errors(S, params.W, F)) / 2
