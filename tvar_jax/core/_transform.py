"""The path of x_t in other data, with the rest of a ``Model`` held fixed."""

import jax.numpy as jnp
from jax import Array

from tvar_jax.core._drift import Operator, Prior, follow
from tvar_jax.core._fitted import Model, outside_terms
from tvar_jax.core._states import Steps, states


def path_of(
    model: Model,
    amplitudes: Array,
    ages: Array,
    held: Array,
    starts: Array,
    order: Array,
    level: Array,
    prior: Prior,
    rounds: Array,
) -> Array:
    """x_t (T, K) for ``amplitudes`` (R, T). The search begins where the model's own did."""
    dtype, unused = amplitudes.dtype, jnp.zeros((), amplitudes.dtype)
    counted, live = ((ages >= order) & held).astype(dtype), jnp.any(model.W != 0, axis=0)
    U = states(amplitudes, model.bank, outside_terms(model, len(ages)).at[:, 0].set(level))
    steps = Steps._make([unused] * len(Steps._fields))
    steps = steps._replace(Y=amplitudes.T, U=U, counted=counted, live=live.astype(dtype))
    steps = steps._replace(starts=starts)
    operator = Operator(model.G, model.belief.slices, model.search.noise, model.search.rate)
    path = follow(steps, ages, order, operator, prior, rounds).path
    return jnp.pad(path.mean, ((0, 0), (1, 0)), constant_values=1)
