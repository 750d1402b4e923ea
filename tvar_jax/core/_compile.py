"""Compilation for any device: full-precision matrix products, and any kind of mesh."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import jax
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


def _on_any_mesh(function: Callable[P, T], static: tuple[str, ...]) -> Callable[P, T]:
    """Let the compiler place the intermediate arrays even if S lies on a mesh of explicit axes.

    Of the results, W, V and matrices like S are then sharded like its rows, and no others.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        given = inspect.signature(function).bind(*args, **kwargs).arguments
        leaves = jax.tree.leaves(given.get("S", given.get("params")))
        sharding = jax.typeof(leaves[0]).sharding if leaves else None
        if sharding is None or not sharding.mesh.explicit_axes:
            return function(*args, **kwargs)
        fixed = {name: given.pop(name) for name in static if name in given}
        whole = NamedSharding(sharding.mesh, PartitionSpec())
        rows = NamedSharding(sharding.mesh, PartitionSpec(sharding.spec[0]))

        def call(traced: dict[str, Any]) -> T:
            return function(**traced, **fixed)  # type: ignore[call-arg]

        def place(path: tuple[Any, ...], result: Any) -> NamedSharding:
            name = getattr(path[-1], "name", None) if path else None
            return rows if result.ndim == 2 and name not in ("G", "X") else whole

        with jax.sharding.use_abstract_mesh(sharding.mesh):
            shapes = jax.eval_shape(auto_axes(call, out_sharding=whole), given)
            return auto_axes(call, out_sharding=jax.tree.map_with_path(place, shapes))(given)

    return wrapped


def compiled(*static: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorate with ``precise`` and ``jax.jit``, naming the static arguments."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        placed = _on_any_mesh(precise(function), static)
        return cast(Callable[P, T], jax.jit(placed, static_argnames=static))

    return decorate
