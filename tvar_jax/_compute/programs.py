"""Compiling the core quickly and seldom, when the host calls it.

Each shape of input needs a program of its own, which takes a second or so and holds tens of
megabytes. So arrays are padded to standard sizes, and only the latest programs are kept.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import DTypeLike

T = TypeVar("T")

_KEPT_PROGRAMS = 80  # about five to a shape
_ALIGNED = 64  # bytes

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


@functools.lru_cache(_KEPT_PROGRAMS)
def _program(
    function: Callable[..., T], once: bool, static: tuple, shapes: Any
) -> Callable[..., T]:
    """A new function for those ``shapes``: JAX keeps a program while its function lives."""
    # A function that is compiled already would keep its own trace of every shape.
    plain = getattr(function, "__wrapped__", function) if hasattr(function, "lower") else function

    def program(*arguments: Any) -> T:
        return plain(*arguments, **dict(static))

    program.__name__ = function.__name__
    return jax.jit(program, compiler_options=_options(once))


def quick(function: Callable[..., T], once: bool = False) -> Callable[..., T]:
    """``jax.jit`` with those options, which only an outermost call may set. Keywords are static.

    A program that runs ``once`` in a fit, mostly in matrix products, is not optimised at all.
    """

    def call(*arguments: Any, **static: Any) -> T:
        shapes = tuple(map(np.shape, jax.tree.leaves(arguments)))
        return _program(function, once, tuple(static.items()), shapes)(*arguments)

    return call


def where_it_lies(function: Callable[..., T], data: Any, *small: Any, **static: Any) -> T:
    """Call a ``function`` that suits NumPy and JAX alike: on a device, as one program."""
    return (quick(function) if isinstance(data, jax.Array) else function)(data, *small, **static)


def standard(size: int, steps: int, least_step: int = 1) -> int:
    """``size``, rounded up to one of that many even ``steps`` from a power of two to the next."""
    step = max((1 << max(int(size) - 1, 1).bit_length()) // (2 * steps), least_step)
    return -(-size // step) * step


def pad(A: np.ndarray, *shape: int, dtype: DTypeLike | None = None) -> np.ndarray:
    """A with zeros after its end along each axis, up to ``shape``."""
    kind, size = np.dtype(dtype or A.dtype), math.prod(shape)
    # On the CPU, JAX reads an array in place if it starts on such a boundary.
    raw = np.zeros(size * kind.itemsize + _ALIGNED, np.uint8)
    padded = raw[-raw.ctypes.data % _ALIGNED :][: size * kind.itemsize].view(kind).reshape(shape)
    padded[tuple(map(slice, A.shape))] = A
    return padded
