"""What the model predicts, and its loss."""

import jax
import jax.numpy as jnp
from jax import Array

from tvar_jax.core._compile import compiled
from tvar_jax.core._data import Data, project_z, squared_errors
from tvar_jax.core._params import Params, stacked
from tvar_jax.core._small_systems import apply_each


def features(X: Array, U: Array) -> Array:
    """x_t ⊗ u_t, where u_t = Vᵀ z_t: (T - d, Rt), (R, T - d) -> (T - d, Rt * R)."""
    return jax.vmap(jnp.kron, (0, 1))(X, U)


def designs(G: Array, U: Array) -> Array:
    """G (I ⊗ u_t), which x_t multiplies: (R, Rt * R), (R, T - d) -> (R, Rt, T - d)."""
    R, T = U.shape
    return jax.vmap(lambda u: G.reshape(-1, R) @ u, 1, 1)(U).reshape(R, -1, T)


def responses(G: Array, X: Array, U: Array) -> Array:
    """f_t = G (x_t ⊗ u_t), the weights of W in the prediction: (R, T - d)."""
    return apply_each(designs(G, U), X.T)


@compiled()
def predict(params: Params, S: Data) -> Array:
    """A_t z_t for each of the last T - d times of S (N, T), as an (N, T - d) array."""
    (W, G, V, X), S = stacked(params, S)
    return W @ responses(G, X, project_z(S, V))


@compiled()
def loss(params: Params, S: Data) -> Array:
    """Half the squared error, ½ Σ ‖y_t - A_t z_t‖², on the data S (N, T)."""
    (W, G, V, X), S = stacked(params, S)
    return jnp.sum(squared_errors(S, W, responses(G, X, project_z(S, V)))) / 2
