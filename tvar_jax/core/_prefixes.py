"""Recursions over time in about log₂ T steps, for devices on which each step of a loop is dear.

They do log₂ T times the work, so the CPU keeps its plain loops.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

T = TypeVar("T")


def prefixes(then: Callable[[T, T], T], maps: T) -> T:
    """For each of a stack of n ``maps``, what all those up to it do together.

    ``then(first, second)`` is the map that does both. Unlike ``lax.associative_scan``, this traces
    it once whatever n is, which every platform pays for.
    """
    n = len(jax.tree.leaves(maps)[0])
    times = jnp.arange(n, dtype=jnp.int32)

    def double(maps: T, reach: Any) -> tuple[T, None]:
        both = jax.vmap(then)(jax.tree.map(lambda A: jnp.roll(A, reach, axis=0), maps), maps)

        def kept(new: Array, old: Array) -> Array:
            return jnp.where(jnp.expand_dims(times >= reach, range(1, old.ndim)), new, old)

        return jax.tree.map(kept, both, maps), None

    return lax.scan(double, maps, 2 ** np.arange((n - 1).bit_length(), dtype=np.int32))[0]


def by_platform(in_turn: Callable[..., T], at_once: Callable[..., T], *arguments: Any) -> T:
    """The same result, by the first way on the CPU and by the second elsewhere."""
    return lax.platform_dependent(*arguments, cpu=in_turn, default=at_once)
