"""Compiling the core quickly, when the host calls it."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")

_CPU_OPTIONS: dict[str, Any] = {
    # The older code generator compiles these programs in half the time, and they run as fast.
    "xla_cpu_use_fusion_emitters": False,
    # Matrix products still use every core. The loops between them are too short to share out.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


@functools.cache
def _known(name: str, value: Any) -> bool:
    """Whether this version of XLA has the option: they come and go."""
    try:
        jax.jit(lambda: 0).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _options(once: bool) -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    wanted = _CPU_OPTIONS | ({"xla_backend_optimization_level": 0} if once else {})
    return {name: value for name, value in wanted.items() if _known(name, value)} or None


@functools.cache
def quick(function: Callable[P, T], *static: str, once: bool = False) -> Callable[P, T]:
    """``jax.jit`` with those options, which only an outermost call may set.

    A program that runs ``once`` in a fit, mostly in matrix products, is not optimised at all.
    """
    return jax.jit(function, static_argnames=static, compiler_options=_options(once))
