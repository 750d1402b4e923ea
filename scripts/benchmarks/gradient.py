"""What a gradient through the sweeps costs."""

from collections.abc import Iterator

import jax
from jax import Array

from tvar_jax import core

from . import inputs
from .measure import Case, Row, side_by_side


def gradient() -> Iterator[Row]:
    """The gradient of the last loss with respect to the data and the start."""
    jax.config.update("jax_enable_x64", True)
    S = jax.numpy.asarray(inputs.taxi())
    start = core.init(S, 5)
    size = sum(factor.nbytes for factor in start)
    for dynamics in ("free", "smooth"):

        def last(params: core.Params, S: Array, sweeps: int, dynamics: str = dynamics) -> Array:
            return core.solve(params, S, sweeps, dynamics=dynamics)[1][-1]

        forward = jax.jit(last, static_argnums=2).lower(start, S, 50).compile()
        reverse = jax.jit(jax.grad(last, (0, 1)), static_argnums=2)
        short, long = (reverse.lower(start, S, sweeps).compile() for sweeps in (10, 50))
        times = side_by_side(lambda: forward(start, S), lambda: long(start, S), repeats=5)  # noqa: B023
        few, many = (p.memory_analysis().temp_size_in_bytes for p in (short, long))  # type: ignore[union-attr]
        yield Row(f"{dynamics}: forward", times[0], "s")
        yield Row(f"{dynamics}: gradient over forward", times[1] / times[0], "×", at_most=6)
        yield Row(f"{dynamics}: memory for each further sweep", (many - few) / 40 / size, "Params")


CASES = {"gradient": Case("50 sweeps on the taxi pickups, rank 5", gradient)}
