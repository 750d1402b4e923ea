"""Compilation with full-precision matrix products, which accelerators do not give by default."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import jax

P = ParamSpec("P")
T = TypeVar("T")


def precise(function: Callable[P, T]) -> Callable[P, T]:
    """Trace ``function`` with the highest matrix precision.

    A derivative rule is traced after its caller has returned, so it needs this of its own.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return wrapped


def compiled(*static: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorate with ``precise`` and ``jax.jit``, naming the static arguments."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        return cast(Callable[P, T], jax.jit(precise(function), static_argnames=static))

    return decorate
