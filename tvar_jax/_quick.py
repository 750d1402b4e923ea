"""Compiling the core quickly, when the host calls it."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")

# XLA's older CPU code generator compiles these programs in half the time, and they run as fast.
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}


@functools.cache
def _options() -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: 0).lower().compile(_CPU_OPTIONS)
    except jax.errors.JaxRuntimeError:  # This XLA does not have the option.
        return None
    return _CPU_OPTIONS


@functools.cache
def quick(function: Callable[P, T], *static: str) -> Callable[P, T]:
    """``jax.jit`` with those options, which only an outermost call may set."""
    return jax.jit(function, static_argnames=static, compiler_options=_options())
