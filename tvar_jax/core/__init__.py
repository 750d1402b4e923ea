"""The model in pure JAX: no I/O, no labels and no global state.

The data S is (N, T), series by times. With order d, y_t = s_t and z_t stacks s_{t-1} ... s_{t-d},
and the model is y_t ≈ A_t z_t with A_t = W G (x_t ⊗ Vᵀ). Every function works in the dtype of S,
under ``jit``, ``vmap``, ``grad``, ``jvp`` and ``scan``.
"""

from tvar_jax.core._answers import forecast, log_likelihood, sample
from tvar_jax.core._changes import change_probability
from tvar_jax.core._dynamics import Constant, Smooth, Switching
from tvar_jax.core._estimate import estimate
from tvar_jax.core._fitted import Model
from tvar_jax.core._forecast import one_step
from tvar_jax.core._free import update_g, update_v, update_w, update_x
from tvar_jax.core._init import init
from tvar_jax.core._model import loss, predict
from tvar_jax.core._orthonormal import orthonormalize
from tvar_jax.core._oscillations import oscillations
from tvar_jax.core._params import Params
from tvar_jax.core._refine import refine
from tvar_jax.core._response import response
from tvar_jax.core._solve import solve, sweep
from tvar_jax.core._update import update

__all__ = [
    "Constant",
    "Model",
    "Params",
    "Smooth",
    "Switching",
    "change_probability",
    "estimate",
    "forecast",
    "init",
    "log_likelihood",
    "loss",
    "one_step",
    "orthonormalize",
    "oscillations",
    "predict",
    "refine",
    "response",
    "sample",
    "solve",
    "sweep",
    "update",
    "update_g",
    "update_v",
    "update_w",
    "update_x",
]
