"""Compilation for any device: full-precision matrix products, and any kind of mesh."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import NamedSharding, PartitionSpec, auto_axes

P = ParamSpec("P")
T = TypeVar("T")


def precise(function: Callable[P, T]) -> Callable[P, T]:
    """Trace ``function`` with the highest matrix precision, which accelerators need asking for.

    A derivative rule is traced after its caller has returned, so it needs this of its own.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return wrapped


def _declares(result: Any) -> bool:
    return hasattr(result, "_along_series")


def _on_any_mesh(function: Callable[P, T], static: tuple[str, ...]) -> Callable[P, T]:
    """Let the compiler place the intermediate arrays even if S lies on a mesh of explicit axes.

    Results that run along the series are then sharded like its rows, and no others. A pytree says
    which those are with a method ``_along_series``. Of other results, they are the matrices.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        given = inspect.signature(function).bind(*args, **kwargs).arguments
        leaves = [jax.tree.leaves(given.get(name))[:1] for name in ("S", "params", "model")]
        shardings = (jax.typeof(leaf).sharding for first in leaves for leaf in first)
        sharding = next((each for each in shardings if each.mesh.explicit_axes), None)
        if sharding is None:
            return function(*args, **kwargs)
        fixed = {name: given.pop(name) for name in static if name in given}
        whole = NamedSharding(sharding.mesh, PartitionSpec())
        rows = NamedSharding(sharding.mesh, PartitionSpec(sharding.spec[0]))

        def call(traced: dict[str, Any]) -> T:
            return function(**traced, **fixed)  # type: ignore[call-arg]

        def place(result: Any) -> Any:
            along = result._along_series() if _declares(result) else result.ndim == 2
            return jax.tree.map(lambda split: rows if split else whole, along)

        with jax.sharding.use_abstract_mesh(sharding.mesh):
            shapes = jax.eval_shape(auto_axes(call, out_sharding=whole), given)
            places = jax.tree.map(place, shapes, is_leaf=_declares)
            return auto_axes(call, out_sharding=places)(given)

    return wrapped


def compiled(*static: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorate with ``precise`` and ``jax.jit``, naming the static arguments."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        placed = _on_any_mesh(precise(function), static)
        return cast(Callable[P, T], jax.jit(placed, static_argnames=static))

    return decorate


@jax.custom_batching.custom_vmap
def _everywhere(flag: Array) -> Array:
    """The ``flag``, and under ``vmap`` whether all of the batch has it."""
    return flag


_everywhere.def_vmap(lambda _size, _batched, flags: (_everywhere(flags.all()), False))


@jax.custom_batching.custom_vmap
def _in_a_batch(flag: Array) -> Array:
    """The ``flag`` under ``vmap``, and otherwise a constant false that the compiler can see."""
    return jnp.zeros_like(flag)


_in_a_batch.def_vmap(lambda _size, _batched, flags: (flags, True))


def repeated(step: Callable[[T], tuple[T, Array]], start: T, most: int, done: Any = False) -> T:
    """Apply ``step`` until it says that it is done, and at most that often.

    Unlike a ``while_loop`` this has a gradient. Steps that no member of a batch needs are not run.
    """

    def advance(carry: T, done: Array) -> tuple[T, Array]:
        following, finished = step(carry)
        return jax.tree.map(
            functools.partial(jnp.where, _in_a_batch(done)), carry, following
        ), done | finished

    def body(state: tuple[T, Array], _: None) -> tuple[tuple[T, Array], None]:
        return lax.cond(_everywhere(state[1]), lambda *same: same, advance, *state), None

    return lax.scan(body, (start, jnp.asarray(done)), length=most)[0][0]
