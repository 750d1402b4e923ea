"""The factor h_t on the noise's covariance, which follows the size of the errors before time t."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._prefixes import by_platform, prefixes

# Each rule is a memory in steps, and the share of h_t that stays at 1. The first keeps it all.
_MEMORIES = np.array([128, 128, 32, 32, 8, 8])
_STEADY = np.array([1, 1e-3, 1e-3, 0.2, 0.03, 0.3])
RULES = len(_MEMORIES)


def remembered(recent: Array, size: Array, weight: Array) -> Array:
    """The rules' running means (RULES,), after an error of that squared ``size``."""
    return recent + weight * (size - recent) / _MEMORIES.astype(recent.dtype)


def factors(recent: Array) -> Array:
    """h under each rule, from their running means (..., RULES)."""
    steady = jnp.broadcast_to(_STEADY.astype(recent.dtype), recent.shape)
    return steady + (1 - steady) * recent


def _in_turn(start: Array, sizes: Array, weights: Array) -> tuple[Array, Array]:
    return lax.scan(lambda old, new: (remembered(old, *new), old), start, (sizes, weights))


def _at_once(start: Array, sizes: Array, weights: Array) -> tuple[Array, Array]:
    shares = weights[:, None] / _MEMORIES.astype(start.dtype)[None]
    steps = 1 - shares, shares * sizes[:, None]
    kept, added = prefixes(lambda a, b: (b[0] * a[0], b[0] * a[1] + b[1]), steps)
    after = kept * start[None] + added
    return after[-1], jnp.concatenate([start[None], after[:-1]])


def running(start: Array, sizes: Array, weights: Array) -> tuple[Array, Array]:
    """The running means after the last of ``sizes`` (T,), and before each (T, RULES)."""
    return by_platform(_in_turn, _at_once, start, sizes, weights)


def volatility(sizes: Array, counted: Array, modes: Array) -> tuple[Array, Array, Array]:
    """h_t (T,), the weights of the rules, and their running means at the end.

    ``sizes`` (T,) are mean squares of that many whitened errors. The rules count by likelihood.
    """
    end, before = running(jnp.ones(RULES, sizes.dtype), sizes, counted)
    h, count = factors(before), jnp.maximum(counted.sum(), 1)
    level = (counted * sizes) @ (1 / h) / count + jnp.finfo(h.dtype).eps
    costs = modes * (counted @ jnp.log(h) + count * jnp.log(level))
    # Moving noise is two more choices, at Schwarz's price.
    prices = 2 * jnp.log(count) * (np.arange(RULES) > 0).astype(h.dtype)
    weights = jax.nn.softmax(-(costs + prices) / 2)
    return h @ weights, weights, end
