"""How time and memory grow with ten times the series or the times."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import jax

import tvar_jax as tv
from tvar_jax import core

from . import inputs
from .measure import Case, Row, in_fresh_process, peak_gb, seconds


def _cost(N: int, T: int, dynamics: str) -> tuple[float, float]:
    """Seconds once compiled, and the peak memory beyond that of the idle process."""
    fit = functools.partial(tv.fit, rank="auto" if dynamics == "auto" else 4, dynamics=dynamics)
    jax.devices()
    idle = peak_gb()
    S = inputs.simulated(N, T)
    fit(S)
    repeats = 1 if dynamics == "auto" else 2
    return min(seconds(lambda: fit(S)) for _ in range(repeats)), peak_gb() - idle


def growth(small: tuple[int, int], large: tuple[int, int]) -> Iterator[Row]:
    """Each model at both sizes."""
    for dynamics in ("free", "smooth", "auto"):
        costs = [in_fresh_process(_cost, *shape, dynamics) for shape in (small, large)]
        for name, unit, (one, ten) in zip(
            ("time", "memory"), ("s", "GB"), zip(*costs, strict=True), strict=True
        ):
            yield Row(f"{dynamics}: {name} at 1 ×", one, unit)
            yield Row(f"{dynamics}: {name} at 10 × over 1 ×", ten / one, "×", at_most=13)


def times() -> Iterator[Row]:
    """Growth in T. The small case can lie in the processor's cache, so a middle one is added."""
    yield from growth((100, 20_000), (100, 200_000))
    half, whole = (in_fresh_process(_cost, 100, T, "free")[0] for T in (100_000, 200_000))
    yield Row("free: time at 10 × over 5 ×", whole / half, "×")


def _core_cost(N: int, T: int) -> tuple[float, float]:
    """Seconds once compiled, and the compiler's count of memory, which leaves out its own."""
    jax.config.update("jax_enable_x64", True)
    S = jax.device_put(inputs.simulated(N, T))
    estimate = jax.jit(lambda S: core.estimate(S, 4)).lower(S).compile()
    sizes: Any = estimate.memory_analysis()
    held = sizes.argument_size_in_bytes + sizes.temp_size_in_bytes + sizes.output_size_in_bytes
    return min(seconds(lambda: estimate(S)) for _ in range(3)), held / 1e9


def length(N: int = 8, lengths: tuple[int, ...] = (2_000, 20_000, 200_000)) -> Iterator[Row]:
    """Growth in T with few series, where the solver takes the time and the reduction does not."""
    automatic = functools.partial(_cost, dynamics="auto")
    for label, cost in (("auto", automatic), ("`core.estimate`", _core_cost)):
        costs = [in_fresh_process(cost, N, T) for T in lengths]
        for name, unit, values in zip(
            ("time", "memory"), ("s", "GB"), zip(*costs, strict=True), strict=True
        ):
            yield Row(f"{label}: {name} at {lengths[0]:,}", values[0], unit)
            for (short, one), (long, ten) in itertools.pairwise(zip(lengths, values, strict=True)):
                yield Row(f"{label}: {name} at {long:,} over {short:,}", ten / one, "×", at_most=13)


CASES = {
    "series": Case(
        "20,000 × 500 and ten times the series, rank 4",
        lambda: growth((20_000, 500), (200_000, 500)),
    ),
    "times": Case(
        "100 × 20,000 and ten times the times, rank 4",
        times,
    ),
    "length": Case("8 series of 2,000 to 200,000 times", length),
}
