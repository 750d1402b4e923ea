"""Gradient-based refinement of a fit, for losses that have no block updates."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core import _model
from tvar_jax.core._compile import compiled
from tvar_jax.core._params import Params

if TYPE_CHECKING:
    import optax


@compiled("optimizer", "steps", "loss")
def refine(
    params: Params,
    S: Array,
    optimizer: "optax.GradientTransformation",
    steps: int,
    loss: Callable[[Params, Array], Array] = _model.loss,
) -> tuple[Params, Array]:
    """Minimise ``loss(params, S)`` with any optax optimiser, L-BFGS included, in one compiled loop.

    Returns the new ``Params`` and the (steps,) loss after each step. The compiled loop is reused
    as long as ``optimizer`` and ``loss`` are the same objects.

    >>> import numpy as np, optax
    >>> from tvar_jax import core
    >>> S = 1 + np.random.default_rng(0).random((6, 40))
    >>> params = core.sweep(core.init(S, rank=2), S)
    >>> def huber(params, S):
    ...     return optax.huber_loss(core.predict(params, S), S[:, 1:], delta=0.1).sum()
    >>> params, losses = core.refine(params, S, optax.lbfgs(), steps=20, loss=huber)
    >>> bool(losses[-1] < losses[0])
    True
    """
    import optax  # Only this function needs it, and it takes a while to import.

    extended = optax.with_extra_args_support(optimizer)

    def objective(params: Params) -> Array:
        return loss(params, S)

    def step(i: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        params, state, (value, grad), losses = carry
        with jax.numpy_dtype_promotion("standard"):  # optax mixes its counters with floats.
            updates, state = extended.update(
                grad, state, params, value=value, grad=grad, value_fn=objective
            )
        params = optax.apply_updates(params, updates)
        value, grad = jax.value_and_grad(objective)(params)
        return params, state, (value, grad), losses.at[i].set(value)

    value, grad = jax.value_and_grad(objective)(params)
    losses = jnp.zeros(steps, value.dtype)
    if steps:
        start = (params, extended.init(params), (value, grad), losses)
        params, _, _, losses = lax.fori_loop(0, steps, step, start)
    return params, losses
